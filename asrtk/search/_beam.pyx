"""Time-synchronous beam search over the network of _network.pxi."""

from libc.string cimport memset

import numpy as np

from asrtk.acoustic._scoring cimport Scorer, emission, seek

include "_network.pxi"

cdef enum:
    BINS = 128
    AHEAD = 6   # tokens, for whose nodes and arcs the cache is asked early

cdef float IMPOSSIBLE = -1e30

cdef struct Token:
    float score
    int trace

cdef struct Cell:
    float score
    int trace, state

cdef struct Active:
    int node, topology
    Token entering, leaving
    float promise    # by which it is pruned: the best state's score, with the frames that it may expect

cdef struct Trace:
    int label        # a pronunciation, or -1 - filler
    int history, stop, previous
    double score     # without look-ahead

cdef struct Leaving:
    int node
    Token token

cdef struct Move:
    int source, target
    float score

cdef struct Topology:
    int size, first_move, last_move
    bint chain       # each state loops or steps to the next; moves then hold loop, step, loop, step...

cdef struct Frame:
    int lane
    float shift, persistence

cdef struct Span:
    int label, start, stop
    double acoustic

SPAN = np.dtype([("label", np.int32), ("start", np.int32), ("stop", np.int32), ("acoustic", np.float64)], align=True)

include "_lattice.pxi"


cdef inline float larger(float a, float b) noexcept nogil:
    return a if a > b else b


cdef inline float advance_chain(Active* hmm, Cell* tokens, const Move* moves, int size, Scorer scorer,
                                Frame frame) noexcept nogil:
    """Return the HMM's best score. Written without branches, which no processor could predict here."""
    cdef Token arriving = hmm.entering
    cdef Cell token
    cdef float best = IMPOSSIBLE, promise = IMPOSSIBLE, score, emitted
    cdef int j, arrives
    for j in range(size):
        token, emitted = tokens[j], emission(scorer, tokens[j].state, frame.lane)
        score = token.score + moves[2 * j].score
        arrives = -<int>(arriving.score > score)
        tokens[j].trace = (arriving.trace & arrives) | (token.trace & ~arrives)
        tokens[j].score = score = larger(score, arriving.score) + (emitted - frame.shift)
        best, promise = larger(best, score), larger(promise, score + frame.persistence * emitted)
        arriving.score, arriving.trace = token.score + moves[2 * j + 1].score, token.trace
    hmm.leaving = Token(tokens[size - 1].score + moves[2 * size - 1].score, tokens[size - 1].trace)
    hmm.promise = promise
    return best


cdef class BeamSearch(SearchNetwork):
    cdef const int[:, ::1] states
    cdef const int[::1] topology_of
    cdef vector[Topology] topologies
    cdef vector[Move] moves
    cdef int max_states
    cdef vector[Active] active
    cdef vector[Cell] tokens, scratch    # [active, max_states]
    cdef vector[int] slot                # per node: its place in `active` or `junctions`, or -1
    cdef vector[Leaving] leaving, junctions
    cdef size_t leaving_count
    cdef vector[Trace] traces
    cdef float threshold                 # of scores
    cdef vector[float] admissions        # per phone, the least score that can enter it now; infinite until asked
    cdef float best_promise, least_promise, persistence
    cdef int lane, best_slot
    cdef readonly long long evaluated    # HMM updates so far

    def __init__(self, LexicalTree tree, units):
        super().__init__(tree)
        self.states, self.topology_of, self.max_states = units.states, units.topology, units.states.shape[1]
        self.scratch.resize(self.max_states + 1)
        cdef const float[:, :, ::1] matrices = units.log_transitions
        cdef int kind, i, j, size, first, max_states = self.max_states
        cdef bint chain
        for kind in range(matrices.shape[0]):
            size, first, chain = 0, self.moves.size(), matrices[kind, max_states, 0] == 0
            for i in range(max_states + 1):
                for j in range(max_states):
                    if matrices[kind, i, j] > -INFINITY:
                        size = max(size, j + 1)
            for i in range(size):
                for j in range(max_states + 1):
                    if matrices[kind, i, j] > -INFINITY and j != i and j != (i + 1 if i + 1 < size else max_states):
                        chain = False
            for i in range(max_states + 1):
                for j in range(max_states + 1):
                    if chain and i < size and (j == i or j == (i + 1 if i + 1 < size else max_states)):
                        self.moves.push_back(Move(i, j, max(matrices[kind, i, j], IMPOSSIBLE)))
                    elif not chain and matrices[kind, i, j] > -INFINITY and (i < max_states or j < max_states):
                        self.moves.push_back(Move(i, j, matrices[kind, i, j]))
            self.topologies.push_back(Topology(size, first, self.moves.size(), chain))

    cdef inline float admission(self, int phone, Scorer scorer) noexcept nogil:
        """Most phones do not fit a frame in any context, which turns their tokens away at one look."""
        cdef float best = IMPOSSIBLE
        cdef int state
        if self.admissions[phone] == INFINITY:
            for state in self.tree.entry_states[phone]:
                best = larger(best, emission(scorer, state, self.lane) if state >= 0 else -IMPOSSIBLE)
            self.admissions[phone] = larger(self.threshold, self.least_promise - (1 + self.persistence) * best)
        return self.admissions[phone]

    cdef void follow(self, int node, float score, int trace, Scorer scorer) noexcept nogil:
        """Send a token along a node's arcs, best first, until they fall out of the beam."""
        cdef float threshold = self.threshold
        if self.nodes[node].phone >= 0:
            threshold = self.admission(self.nodes[node].phone, scorer)
            if score < threshold:
                return
        if self.nodes[node].first_arc == NOT_BUILT:
            self.build_arcs(node)
            self.slot.resize(self.nodes.size(), -1)
        cdef int first = self.nodes[node].first_arc, i, j, slot, lane = self.lane
        cdef float value, least_promise = self.least_promise
        cdef float frames = 1 + self.persistence
        cdef Arc arc
        for i in range(first, first + self.nodes[node].arc_count):
            arc = self.arcs[i]
            value = score + arc.weight
            if value < threshold:
                break
            if arc.unit < 0:
                if value < self.admission(arc.state, scorer):
                    continue
                slot = self.slot[arc.target]
                if slot < 0:
                    self.slot[arc.target] = self.junctions.size()
                    self.junctions.push_back(Leaving(arc.target, Token(value, trace)))
                elif value > self.junctions[slot].token.score:
                    self.junctions[slot].token = Token(value, trace)
                continue
            # Most tokens would die in their first frame; asking now saves setting their HMMs up.
            if arc.state >= 0 and value + frames * emission(scorer, arc.state, lane) < least_promise:
                continue
            slot = self.slot[arc.target]
            if slot >= 0:
                if value > self.active[slot].entering.score:
                    self.active[slot].entering = Token(value, trace)
                continue
            slot = self.slot[arc.target] = self.active.size()
            self.active.push_back(
                Active(arc.target, self.topology_of[arc.unit], Token(value, trace), Token(IMPOSSIBLE, 0), 0))
            if self.tokens.size() < self.active.size() * self.max_states:
                self.tokens.resize(2 * self.active.size() * self.max_states)
            for j in range(self.max_states):
                self.tokens[slot * self.max_states + j] = Cell(IMPOSSIBLE, 0, self.states[arc.unit, j])

    cdef inline void fetch_ahead(self, const Leaving* coming, size_t count) noexcept nogil:
        cdef const Node* node
        cdef int i
        if count > 2 * AHEAD:
            __builtin_prefetch(&self.nodes[coming[2 * AHEAD].node])
            node = &self.nodes[coming[AHEAD].node]
            for i in range(0, 12, 4):
                __builtin_prefetch(self.arcs.data() + max(node.first_arc, 0) + min(i, node.arc_count))

    cdef void pass_junctions(self, Scorer scorer) noexcept nogil:
        """Many word ends meet in one junction, and only the best of them need go on."""
        cdef size_t i = 0
        cdef Leaving waiting
        while i < self.junctions.size():
            self.fetch_ahead(self.junctions.data() + i, self.junctions.size() - i)
            waiting = self.junctions[i]
            self.slot[waiting.node] = -1
            self.follow(waiting.node, waiting.token.score, waiting.token.trace, scorer)
            i += 1
        self.junctions.clear()

    cdef void bound_promise(self, Scorer scorer, float beam) noexcept nogil:
        """Bound what the next frame will keep from below, by moving the most promising HMM's tokens alone."""
        self.least_promise = IMPOSSIBLE / 2
        cdef Cell* tokens = &self.tokens[self.best_slot * self.max_states]
        cdef Topology* topology = &self.topologies[self.active[self.best_slot].topology]
        cdef Move move
        cdef int j
        for j in range(topology.first_move, topology.last_move):
            move = self.moves[j]
            if move.source < self.max_states and move.target < self.max_states:
                self.least_promise = max(
                    self.least_promise,
                    tokens[move.source].score + move.score - beam
                    + (1 + self.persistence) * emission(scorer, tokens[move.target].state, self.lane))

    cdef float update(self, Scorer scorer, int lane, float shift) noexcept nogil:
        """Advance every HMM by one frame, and return the best score. Scores are lowered by `shift`."""
        cdef float top = IMPOSSIBLE, best_promise = IMPOSSIBLE
        cdef Frame frame = Frame(lane, shift, self.persistence)
        cdef int max_states = self.max_states, best_slot = 0, i
        cdef Active* active = self.active.data()
        cdef Cell* tokens = self.tokens.data()
        cdef const Topology* topologies = self.topologies.data()
        cdef const Topology* topology
        cdef const Move* moves = self.moves.data()
        for i in range(<int>self.active.size()):
            topology = topologies + active[i].topology
            if topology.chain and topology.size == 3:  # the usual size, which the compiler unrolls
                top = larger(top, advance_chain(active + i, tokens, moves + topology.first_move, 3, scorer, frame))
            elif topology.chain:
                top = larger(
                    top, advance_chain(active + i, tokens, moves + topology.first_move, topology.size, scorer, frame))
            else:
                top = larger(top, self.advance(active + i, tokens, topology, scorer, frame))
            active[i].entering.score, tokens = IMPOSSIBLE, tokens + max_states
            if active[i].promise > best_promise:
                best_promise, best_slot = active[i].promise, i
        self.best_promise, self.best_slot = best_promise, best_slot
        self.evaluated += self.active.size()
        return top

    cdef float advance(self, Active* hmm, Cell* tokens, const Topology* topology, Scorer scorer,
                       Frame frame) noexcept nogil:
        """Advance an HMM of any topology, and return its best score."""
        cdef int max_states = self.max_states, count = topology.last_move - topology.first_move, j
        cdef const Move* moves = &self.moves[topology.first_move]
        cdef Cell* before = self.scratch.data()
        cdef float best = IMPOSSIBLE, step, emitted
        for j in range(topology.size):
            before[j] = tokens[j]
            tokens[j].score = IMPOSSIBLE
        before[max_states] = Cell(hmm.entering.score, hmm.entering.trace, -1)
        for j in range(count):
            step = before[moves[j].source].score + moves[j].score
            if moves[j].target < max_states and step > max(self.threshold, tokens[moves[j].target].score):
                tokens[moves[j].target].score, tokens[moves[j].target].trace = step, before[moves[j].source].trace
        hmm.promise = hmm.leaving.score = IMPOSSIBLE
        for j in range(topology.size):
            if tokens[j].score > IMPOSSIBLE:
                emitted = emission(scorer, tokens[j].state, frame.lane)
                tokens[j].score += emitted - frame.shift
                best = max(best, tokens[j].score)
                hmm.promise = max(hmm.promise, tokens[j].score + frame.persistence * emitted)
        for j in range(count):
            if moves[j].target == max_states:
                step = tokens[moves[j].source].score + moves[j].score
                if step > hmm.leaving.score:
                    hmm.leaving = Token(step, tokens[moves[j].source].trace)
        return best

    cdef float narrowed(self, float beam, int max_active) noexcept nogil:
        """The widest beam that keeps about `max_active` HMMs."""
        if <int>self.active.size() <= max_active:
            return beam
        cdef int counts[BINS + 1]
        cdef int total = 0, j
        cdef size_t i
        cdef float per_nat = BINS / beam
        memset(counts, 0, sizeof(counts))
        for i in range(self.active.size()):
            counts[<int>min((self.best_promise - self.active[i].promise) * per_nat, <float>BINS)] += 1
        for j in range(BINS):
            total += counts[j]
            if total > max_active:
                return (j + 1) / per_nat
        return beam

    cdef void prune(self, float least_promise) noexcept nogil:
        """Drop the HMMs outside the beam, each by moving the last into its place, and list the tokens that leave."""
        cdef size_t i = 0, count = self.active.size(), leaving = 0
        cdef int j, max_states = self.max_states
        cdef float threshold = self.threshold
        cdef Active* active = self.active.data()
        cdef Cell* tokens = self.tokens.data()
        if self.leaving.size() <= count:
            self.leaving.resize(2 * count + 1)
        while i < count:
            if active[i].promise > least_promise:
                self.leaving[leaving] = Leaving(active[i].node, active[i].leaving)
                leaving += active[i].leaving.score > threshold
                i += 1
                continue
            count -= 1
            self.slot[active[count].node] = i
            self.slot[active[i].node] = -1
            active[i] = active[count]
            for j in range(max_states):
                tokens[i * max_states + j] = tokens[count * max_states + j]
        self.active.resize(count)
        self.leaving_count = leaving

    cdef Span span_of(self, int index) noexcept nogil:
        """A trace's word with its acoustic score: what is left when the language scores are taken out."""
        cdef Trace trace = self.traces[index], before = self.traces[trace.previous]
        cdef float language = -INFINITY
        cdef size_t i
        if trace.label < 0:
            language = self.tree.filler_scores[-1 - trace.label]
        else:
            self.tree.successors(before.history, self.tree.word_of[trace.label], self.successor_buffer)
            for i in range(self.successor_buffer.size()):
                if self.successor_buffer[i].history == trace.history:
                    language = max(language, self.successor_buffer[i].score)
            language = self.tree.word_score(trace.label, language)
        return Span(trace.label, before.stop, trace.stop, trace.score - before.score - language)

    cdef void lattice_spans(self, int frames, double floor, vector[Span]& spans) noexcept nogil:
        """The word ends through which a path, joined by times alone, scores above `floor`."""
        cdef vector[double] ahead
        cdef int index
        cdef Trace trace, before
        cdef double rest
        ahead.assign(frames + 1, -INFINITY)
        for index in range(<int>self.traces.size() - 1, 0, -1):
            trace = self.traces[index]
            before = self.traces[trace.previous]
            rest = self.tree.end_score(trace.history, self.successor_buffer) if trace.stop == frames else ahead[trace.stop]
            if trace.score + rest >= floor:
                ahead[before.stop] = max(ahead[before.stop], trace.score - before.score + rest)
                spans.push_back(self.span_of(index))

    def run(self, Scorer scorer, float beam, float word_share, int max_active, float lattice_beam=0):
        """Return the best score, its path, and the lattice's arcs, both as SPAN arrays; None if the search dies."""
        cdef int frame, trace, final = -1, frames = scorer.frame_count
        cdef float top = 0, ending, width = beam
        cdef double offset = 0, best = -INFINITY
        cdef size_t i
        cdef Node node
        cdef Token token
        cdef vector[Span] path, lattice
        scorer.expect_search(True)
        with nogil:
            for i in range(self.active.size()):
                self.slot[self.active[i].node] = -1
            for i in range(self.junctions.size()):
                self.slot[self.junctions[i].node] = -1
            self.junctions.clear()
            if self.is_full():
                self.forget()
            self.active.clear()
            self.traces.assign(1, Trace(-1, self.tree.start, 0, -1, 0))
            self.threshold = self.least_promise = IMPOSSIBLE / 2
            self.lane, self.persistence = seek(scorer, 0), 0
            self.admissions.assign(self.tree.phones, IMPOSSIBLE / 2)
            # The start behaves like the end of a pause.
            self.follow(self.node_for(FILLER, self.tree.start, -1, 0, -1, 0), 0, 0, scorer)
            for frame in range(frames):
                self.pass_junctions(scorer)
                offset += top
                top = self.update(scorer, self.lane, top)
                if top <= IMPOSSIBLE:
                    break
                self.threshold = IMPOSSIBLE / 2
                if frame + 1 < frames:
                    width = self.narrowed(beam, max_active)
                    self.threshold, self.lane = top - width, seek(scorer, frame + 1)
                    if scorer.step > 1:  # a frame's scores lie together, and have left the cache since they were made
                        for i in range(<size_t>scorer.filled // 16):
                            __builtin_prefetch(scorer.table + self.lane + 16 * i)
                    # Looking ahead is a guess, and not worth its errors in a search that is small anyway.
                    self.persistence = scorer.persistence * min(1.0, 2.5 * self.active.size() / max_active)
                    self.bound_promise(scorer, width)
                    self.admissions.assign(self.tree.phones, INFINITY)
                self.prune(self.best_promise - width if frame + 1 < frames else IMPOSSIBLE / 2)
                for i in range(self.leaving_count):
                    self.fetch_ahead(self.leaving.data() + i, self.leaving_count - i)
                    node, token = self.nodes[self.leaving[i].node], self.leaving[i].token
                    if node.kind != INNER:
                        if frame + 1 < frames:
                            if token.score < top - word_share * width:
                                continue
                        elif not self.precedes_pause(&node):
                            continue
                        self.traces.push_back(Trace(node.a if node.kind == LAST else -1 - node.a, node.history,
                                                    frame + 1, token.trace, offset + token.score - node.potential))
                        token.trace = self.traces.size() - 1
                    if frame + 1 < frames:
                        self.follow(self.leaving[i].node, token.score, token.trace, scorer)
                    elif node.kind != INNER:
                        ending = self.tree.end_score(node.history, self.successor_buffer)
                        if self.traces.back().score + ending > best:
                            best, final = self.traces.back().score + ending, token.trace
            trace = final
            while trace > 0:
                path.push_back(self.span_of(trace))
                trace = self.traces[trace].previous
            if final > 0 and lattice_beam > 0:
                self.lattice_spans(frames, best - lattice_beam, lattice)
        scorer.expect_search(False)
        if final < 0:
            return None
        return best, np.flip(as_array(path)), as_array(lattice)


cdef as_array(vector[Span]& spans):
    return np.frombuffer((<char*>spans.data())[:spans.size() * sizeof(Span)] if spans.size() else b"", SPAN)
