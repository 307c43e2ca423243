"""Viterbi and forward-backward over one transcript's graph of HMM states, with a beam."""

from libc.math cimport INFINITY, exp, expf, log
from libcpp.vector cimport vector

import numpy as np

from asrtk.acoustic._scoring cimport Scorer, emission, seek

cdef double SMALLEST_POSTERIOR = 1e-5
cdef size_t FIRST_SWEEP = 1 << 20  # back-pointers held before the dead ones are first swept out


cdef struct Arc:
    int target       # a node; -1 leaves the graph
    int transition   # index into the flattened transition matrices; -1 for an arc from the start
    float score
    double probability

cdef struct Token:
    int node
    double forward     # scaled so that a frame's tokens sum to one
    double predicted   # the same before this frame's emission

cdef struct Reach:
    int low, high      # of the targets of a node's arcs

cdef struct Step:
    int node, frame, previous


cdef class Trellis:
    """Expands linked units into states. A link (source, target, score) uses -1 for the start and the end."""

    cdef vector[int] state, place, first_arc   # per node; the start is one more node, the last
    cdef vector[Arc] arcs
    cdef vector[Reach] reach
    cdef int nodes

    def __init__(self, units, const int[::1] unit_at, const int[::1] sources, const int[::1] targets,
                 const float[::1] scores):
        cdef const int[:, ::1] states = units.states
        cdef const int[::1] topology = units.topology
        cdef const float[:, :, ::1] moves = units.log_transitions
        cdef int max_states = states.shape[1], places = unit_at.shape[0], place, i, j, link, kind, index
        cdef vector[int] first_node
        cdef vector[vector[int]] links_from = vector[vector[int]](places + 1)
        cdef float leave
        with nogil:
            for place in range(places):
                first_node.push_back(self.state.size())
                for i in range(max_states):
                    if states[unit_at[place], i] >= 0:
                        self.state.push_back(states[unit_at[place], i])
                        self.place.push_back(place)
            self.nodes = self.state.size()
            first_node.push_back(self.nodes)
            first_node.push_back(self.nodes + 1)
            for link in range(sources.shape[0]):
                links_from[sources[link] if sources[link] >= 0 else places].push_back(link)
            for place in range(places + 1):
                for i in range(first_node[place + 1] - first_node[place]):
                    self.first_arc.push_back(self.arcs.size())
                    self.reach.push_back(Reach(self.nodes, -1))
                    leave, index = 0, -1
                    if place < places:
                        kind = topology[unit_at[place]]
                        index = (kind * (max_states + 1) + i) * (max_states + 1)
                        for j in range(max_states):
                            self.add(first_node[place] + j, index + j, moves[kind, i, j])
                        leave, index = moves[kind, i, max_states], index + max_states
                    for link in links_from[place]:
                        if targets[link] < 0:
                            self.add(-1, index, leave + scores[link])
                            continue
                        kind = topology[unit_at[targets[link]]]
                        for j in range(max_states):
                            self.add(first_node[targets[link]] + j, index, leave + scores[link] + moves[kind, max_states, j])
            self.first_arc.push_back(self.arcs.size())

    cdef inline void add(self, int target, int transition, float score) noexcept nogil:
        if score > -INFINITY:
            self.arcs.push_back(Arc(target, transition, score, exp(score)))
            self.reach[self.reach.size() - 1] = Reach(
                min(self.reach.back().low, target), max(self.reach.back().high, target))

    def fewest_frames(self):
        cdef vector[int] distance = vector[int](self.nodes + 1, -1), queue = [self.nodes]
        cdef size_t head = 0
        cdef int node, a, target
        distance[self.nodes] = 0
        while head < queue.size():
            node = queue[head]
            head += 1
            for a in range(self.first_arc[node], self.first_arc[node + 1]):
                target = self.arcs[a].target
                if target < 0:
                    return distance[node]
                if distance[target] < 0:
                    distance[target] = distance[node] + 1
                    queue.push_back(target)
        return INFINITY

    def viterbi(self, Scorer scorer, double beam):
        """Return the best path's score and, per frame, its place and tied state; None if no path survives."""
        cdef vector[int] active = [self.nodes], reached, step_of = [-1]
        cdef vector[double] score = [0.0]
        cdef vector[double] arriving = vector[double](self.nodes, -INFINITY)
        cdef vector[int] came_from = vector[int](self.nodes)
        cdef vector[Step] steps
        cdef size_t sweep_at = FIRST_SWEEP
        cdef int frame, lane, i, a, node, step, best_step = -1
        cdef double value, best
        with nogil:
            for frame in range(scorer.frame_count):
                lane = seek(scorer, frame)
                reached.clear()
                for i in range(<int>active.size()):
                    for a in range(self.first_arc[active[i]], self.first_arc[active[i] + 1]):
                        node, value = self.arcs[a].target, score[i] + self.arcs[a].score
                        if node >= 0 and value > arriving[node]:
                            if arriving[node] == -INFINITY:
                                reached.push_back(node)
                            arriving[node], came_from[node] = value, step_of[i]
                best = -INFINITY
                for node in reached:
                    arriving[node] += emission(scorer, self.state[node], lane)
                    best = max(best, arriving[node])
                active.clear()
                score.clear()
                step_of.clear()
                for node in reached:
                    if arriving[node] >= best - beam:
                        step = came_from[node]
                        if step < 0 or steps[step].node != node:  # a self-loop needs no new record
                            steps.push_back(Step(node, frame, step))
                            step = steps.size() - 1
                        active.push_back(node)
                        score.push_back(arriving[node])
                        step_of.push_back(step)
                    arriving[node] = -INFINITY
                if steps.size() > sweep_at:
                    sweep(steps, step_of)
                    sweep_at = max(sweep_at, 2 * steps.size())
            best = -INFINITY
            for i in range(<int>active.size()):
                for a in range(self.first_arc[active[i]], self.first_arc[active[i] + 1]):
                    if self.arcs[a].target < 0 and score[i] + self.arcs[a].score > best:
                        best, best_step = score[i] + self.arcs[a].score, step_of[i]
        if best_step < 0:
            return None
        path = np.empty((2, scorer.frame_count), np.int32)
        cdef int[:, ::1] out = path
        for frame in range(scorer.frame_count - 1, -1, -1):
            if frame < steps[best_step].frame:
                best_step = steps[best_step].previous
            out[0, frame], out[1, frame] = self.place[steps[best_step].node], self.state[steps[best_step].node]
        return best, path[0], path[1]

    cdef double forward(self, Scorer scorer, double beam, vector[Token]& tokens,
                        vector[size_t]& first_token) except? 1 nogil:
        """Fill in each frame's tokens until none survives, and return the log of all their scales."""
        cdef vector[double] masses = vector[double](self.nodes, 0.0)
        cdef vector[int] listed = vector[int](self.nodes + 1)
        cdef double* mass = masses.data()
        cdef int* reached = listed.data()
        cdef const int* first_arc = self.first_arc.data()
        cdef const int* state = self.state.data()
        cdef const Arc* arcs = self.arcs.data()
        cdef Token* token
        cdef int frame, lane, a, node, count, i, kept
        cdef size_t source, end = 1
        cdef float best
        cdef double total, value, scale, log_likelihood = 0, min_share = exp(-beam)
        tokens.assign(1, Token(self.nodes, 1, 1))
        first_token.assign(1, 0)
        first_token.push_back(1)
        for frame in range(scorer.frame_count):
            lane, count, token = seek(scorer, frame), 0, tokens.data()
            for source in range(first_token[frame], end):
                for a in range(first_arc[token[source].node], first_arc[token[source].node + 1]):
                    node, value = arcs[a].target, token[source].forward * arcs[a].probability
                    if node >= 0 and value > 0:
                        reached[count] = node
                        count += mass[node] == 0
                        mass[node] += value
            if tokens.size() < end + count:
                tokens.resize(2 * (end + count))
            best, total, token = -INFINITY, 0, tokens.data() + end
            for i in range(count):
                node = reached[i]
                token[i] = Token(node, emission(scorer, state[node], lane), mass[node])
                best, mass[node] = max(best, <float>token[i].forward), 0
            for i in range(count):
                value = token[i].forward - best  # single precision is quicker, and enough until it underflows
                token[i].forward = token[i].predicted * (expf(value) if value > -80 else exp(value))
                total += token[i].forward
            if not total > 0:
                break
            log_likelihood += best + log(total)
            kept, scale = 0, 1 / total
            for i in range(count):
                token[kept] = Token(token[i].node, token[i].forward * scale, token[i].predicted)
                kept += token[kept].forward > min_share
            end += kept
            first_token.push_back(end)
        return log_likelihood

    def forward_backward(self, Scorer scorer, double beam, double[::1] transition_counts=None,
                         double least=SMALLEST_POSTERIOR):
        """Return the log-likelihood and the (frames, states, posteriors) above `least`; None if no path survives.

        Probabilities are linear and rescaled every frame, so `beam` must stay below 700. The backward
        pass recurses on the posteriors themselves, and so follows only the few tokens that have any.
        """
        cdef vector[Token] tokens
        cdef vector[size_t] first_token   # frame t's tokens come after the start's, at t + 1
        cdef vector[int] out_frames, out_states
        cdef vector[float] out_posteriors
        cdef int frame, a, node, low = -1, high = -1, count = scorer.frame_count
        cdef size_t i
        cdef double total, flow, log_likelihood, final = 0
        with nogil:
            log_likelihood = self.forward(scorer, beam, tokens, first_token)
            if count and <int>first_token.size() == count + 2:
                for i in range(first_token[count], first_token[count + 1]):
                    for a in range(self.first_arc[tokens[i].node], self.first_arc[tokens[i].node + 1]):
                        if self.arcs[a].target < 0:
                            final += tokens[i].forward * self.arcs[a].probability
        if not final > 0:
            return None
        cdef bint counting = transition_counts is not None
        # At node + 1: the next frame's posterior divided by its predicted probability. At 0: the way out.
        cdef vector[double] ahead = vector[double](self.nodes + 1, 0.0)
        cdef vector[Token] live, later = [Token(-1, 0, 0)]
        cdef Token token
        with nogil:
            ahead[0] = 1 / final
            for frame in range(count - 1, -1, -1):
                live.clear()
                for i in range(first_token[frame + 1], first_token[frame + 2]):
                    token, total = tokens[i], 0
                    if self.reach[token.node].high < low or self.reach[token.node].low > high:
                        continue
                    for a in range(self.first_arc[token.node], self.first_arc[token.node + 1]):
                        flow = ahead[self.arcs[a].target + 1] * token.forward * self.arcs[a].probability
                        total += flow
                        if counting:
                            transition_counts[self.arcs[a].transition] += flow
                    if total > SMALLEST_POSTERIOR * SMALLEST_POSTERIOR:
                        live.push_back(Token(token.node, total, token.predicted))
                for token in later:
                    ahead[token.node + 1] = 0
                low, high = self.nodes, -1
                for token in live:
                    ahead[token.node + 1] = token.forward / token.predicted
                    low, high = min(low, token.node), max(high, token.node)
                    if token.forward > least:
                        out_frames.push_back(frame)
                        out_states.push_back(self.state[token.node])
                        out_posteriors.push_back(token.forward)
                later.swap(live)
        return (
            log_likelihood + log(final),
            reversed_array(out_frames.data(), out_frames.size(), np.int32),
            reversed_array(out_states.data(), out_states.size(), np.int32),
            reversed_array(out_posteriors.data(), out_posteriors.size(), np.float32),
        )


cdef reversed_array(const void* values, size_t count, kind):
    """Of four-byte values."""
    return np.frombuffer((<const char*>values)[:4 * count] if count else b"", kind)[::-1].copy()


cdef void sweep(vector[Step]& steps, vector[int]& live) noexcept nogil:
    """Drop the records that no live path leads back to, so that an hour's alignment fits in memory."""
    cdef vector[int] moved_to
    cdef int i, kept = 0
    moved_to.assign(steps.size(), -1)
    for i in range(<int>live.size()):
        moved_to[live[i]] = 0
    for i in range(<int>steps.size() - 1, -1, -1):
        if moved_to[i] == 0 and steps[i].previous >= 0:
            moved_to[steps[i].previous] = 0
    for i in range(<int>steps.size()):
        if moved_to[i] == 0:
            moved_to[i], steps[kept] = kept, steps[i]
            if steps[kept].previous >= 0:
                steps[kept].previous = moved_to[steps[kept].previous]
            kept += 1
    steps.resize(kept)
    for i in range(<int>live.size()):
        live[i] = moved_to[live[i]]
