"""Sphinx's noise removal: a recursion over frames, so it cannot be vectorised."""

import numpy as np

cdef double MOST_GAIN = 20
cdef int REACH = 4  # filters on either side whose gains are averaged


cdef inline double track(double envelope, double value) noexcept nogil:
    """Follow a lower envelope: slowly up, quickly down."""
    cdef double kept = 0.995 if value >= envelope else 0.5
    return kept * envelope + (1 - kept) * value


cdef class NoiseRemover:
    """Carries its estimates from one block of an utterance to the next."""

    cdef double[::1] power, noise, floor, peak, gain
    cdef bint started

    def __init__(self, int filters):
        self.power, self.noise, self.floor, self.peak, self.gain = np.zeros((5, filters))

    def apply(self, double[:, ::1] energies):
        """Change filter energies, [frames, filters], in place."""
        cdef int filters = self.power.shape[0], frame, i, j, low, high
        cdef double total
        if energies.shape[1] != filters:
            raise ValueError(f"{energies.shape[1]} energies for {filters} filters")
        with nogil:
            for frame in range(energies.shape[0]):
                for i in range(filters):
                    self.update(i, energies[frame, i])
                self.started = True
                for i in range(filters):
                    low, high, total = max(i - REACH, 0), min(i + REACH + 1, filters), 0
                    for j in range(low, high):
                        total += self.gain[j]
                    energies[frame, i] *= total / (high - low)

    cdef inline void update(self, int i, double energy) noexcept nogil:
        cdef double signal, masked
        if not self.started:
            self.power[i] = energy
            self.noise[i] = self.floor[i] = energy / MOST_GAIN
        self.power[i] = 0.7 * self.power[i] + 0.3 * energy
        self.noise[i] = track(self.noise[i], self.power[i])
        signal = max(self.power[i] - self.noise[i], 1.0)
        self.floor[i] = track(self.floor[i], signal)
        self.peak[i] *= 0.85
        masked = 0.2 * self.peak[i] if signal < 0.85 * self.peak[i] else signal
        self.peak[i] = max(self.peak[i], signal)
        masked = max(masked, self.floor[i])
        if masked < MOST_GAIN * self.power[i]:
            self.gain[i] = max(masked / self.power[i], 1 / MOST_GAIN)
        else:
            self.gain[i] = MOST_GAIN
