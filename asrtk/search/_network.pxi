# The search network: the lexical tree crossed with the language model, built only where tokens go.
#
# A node is a place in the tree with a language-model state. On entering a branch in which its history
# predicts no word of its own, a token backs off at once. That is exact, and it merges most copies of
# the tree. Scores include the best language score still reachable (look-ahead): an arc's weight is its
# true cost plus the change in that potential.

from libc.math cimport INFINITY
from libcpp.algorithm cimport lower_bound, sort, stable_sort
from libcpp.unordered_map cimport unordered_map
from libcpp.utility cimport pair
from libcpp.vector cimport vector

cdef extern from * nogil:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    #endif
    static inline void prefer_huge_pages(void* start, size_t bytes) {
    #ifdef MADV_HUGEPAGE
        const size_t huge = 2 << 20, skipped = huge - (size_t)start % huge;  // a small network stays small
        madvise((char*)start + skipped, bytes - skipped, MADV_HUGEPAGE);
    #endif
    }
    """
    void prefer_huge_pages(void* start, size_t bytes)
    void __builtin_prefetch(const void*)

cdef enum Kind:
    # Junctions emit nothing.
    WORD_START   # a: left phone, b: the word's first phone
    WORD_KNOWN   # a: pronunciation, b: the phone before its last
    # The rest are HMMs.
    INNER        # a: tree node of the phone that follows, b: unit
    LAST         # a: pronunciation, b: left phone * phones + one of the right phones that give this unit
    FILLER       # a: index among the fillers

cdef enum:
    INTERNAL = 0
    BEGIN = 1
    END = 2
    SINGLE = 3
    NOT_BUILT = -1
    MAX_BYTES = 56 << 20   # the network is rebuilt from nothing when an utterance leaves it larger
    TABLE_BYTES = 64       # about what a hash table spends on one entry
    LONG_SCAN = 16   # look-ahead over more words than this is remembered

cdef struct Node:
    short kind
    short phone      # of all the HMMs that come next; -1 after a word
    int history, a, b
    int unit         # -1 for a junction
    int first_arc, arc_count
    float potential

cdef struct Arc:
    float weight
    int target
    int unit         # the target's, copied here with the next so that most arcs are judged without a look at it
    int state        # the tied state through which the unit is entered; -1 if there is not just one; a junction's phone

cdef struct Branch:
    int phone, parent
    int low, high    # the pronunciations below it, in sorted order
    int ending       # how many of the first of them end here
    int after        # the next branch that is not below it; its first child is the very next

cdef struct LookAhead:
    int history      # after backing off
    float backoff    # what that cost
    float best       # the best language score below the branch, from there

cdef struct Successor:
    int history
    float score

ctypedef pair[int, float] Ranked


cdef bint heavier(const Arc& first, const Arc& second) noexcept nogil:
    return first.weight > second.weight


cdef class LexicalTree:
    """What all threads share: the tree, the language model and the weights."""

    cdef vector[Branch] branches
    cdef vector[int] root_branch, first_phones
    cdef const int[::1] word_of, last_phone, length_of, word_start, word_ranks, fillers
    cdef const float[::1] pronunciation_score, filler_scores
    cdef const int[::1] first_arc, arc_word, arc_target, backoff_state, unit_table, entry_state
    cdef vector[vector[int]] entry_states    # per phone, in any context
    cdef const float[::1] arc_score, backoff_score
    cdef const int[:, ::1] rule, left_offset, right_class
    cdef int phones, silence, start, end_word
    cdef float lm_weight, penalty

    def __init__(self, units, automaton, int end_word, const int[::1] phones, const int[::1] starts, word_of,
                 scores, fillers, filler_scores, float lm_weight, float penalty):
        """Pronunciation r is phones[starts[r]:starts[r + 1]]. They must be sorted."""
        contexts = units.contexts
        self.rule, self.left_offset, self.right_class = contexts.rule, contexts.left_offset, contexts.right_class
        self.unit_table, self.phones, self.silence = contexts.table, len(units.phones), units.silences[0]
        self.first_arc, self.arc_word, self.arc_target = automaton.first_arc, automaton.arc_word, automaton.arc_target
        self.arc_score, self.backoff_score = automaton.arc_score, automaton.backoff_score
        self.backoff_state, self.start, self.end_word = automaton.backoff_state, automaton.start, end_word
        self.word_of, self.pronunciation_score, self.length_of = word_of, scores, np.diff(starts)
        self.last_phone = np.asarray(phones)[np.asarray(starts)[1:] - 1]
        self.word_ranks = np.argsort(word_of, kind="stable").astype(np.int32)
        counts = np.bincount(word_of, minlength=len(automaton.words))
        self.word_start = np.append(0, np.cumsum(counts)).astype(np.int32)
        self.fillers, self.filler_scores, self.lm_weight, self.penalty = fillers, filler_scores, lm_weight, penalty
        entered_elsewhere = units.transitions[:, -1, 1:-1].any(axis=1)[units.topology]
        self.entry_state = np.where(entered_elsewhere, -1, units.states[:, 0]).astype(np.int32)
        for phone in range(self.phones):
            entered = np.take(self.entry_state, contexts.units_in_any_context(phone))
            self.entry_states.push_back(np.unique(entered).tolist())
        self.grow(phones, starts)

    cdef void grow(self, const int[::1] phones, const int[::1] starts):
        cdef vector[int] path
        cdef int rank, shared, length, depth, count = starts.shape[0] - 1
        self.root_branch.assign(self.phones, -1)
        for rank in range(count + 1):
            length, shared = starts[rank + 1] - starts[rank] if rank < count else 0, 0
            while shared < min(length, <int>path.size()):
                if self.branches[path[shared]].phone != phones[starts[rank] + shared]:
                    break
                shared += 1
            while <int>path.size() > shared:
                self.branches[path.back()].high, self.branches[path.back()].after = rank, self.branches.size()
                path.pop_back()
            for depth in range(shared, length):
                if depth == 0:
                    self.root_branch[phones[starts[rank]]] = self.branches.size()
                    self.first_phones.push_back(phones[starts[rank]])
                self.branches.push_back(
                    Branch(phones[starts[rank] + depth], path.back() if depth else -1, rank, 0, 0, 0))
                path.push_back(self.branches.size() - 1)
            if length:
                self.branches[path.back()].ending += 1

    cdef inline int unit(self, int position, int left, int phone, int right) noexcept nogil:
        cdef int rule = self.rule[position, phone]
        return self.unit_table[self.left_offset[rule, left] + self.right_class[rule, right]]

    cdef inline int phone_after(self, int kind, int a, int b) noexcept nogil:
        if kind == INNER:
            return self.branches[a].phone
        return b if kind == WORD_START else self.last_phone[a] if kind == WORD_KNOWN else -1

    cdef void successors(self, int history, int word, vector[Successor]& out) noexcept nogil:
        """Where a word leads. A state that predicts nothing of its own is passed through."""
        cdef const int* words = &self.arc_word[0]
        cdef int arc, target
        cdef float backoff = 0, score
        out.clear()
        while history >= 0 and out.empty():
            arc = lower_bound(<int*>words + self.first_arc[history], <int*>words + self.first_arc[history + 1], word) - words
            while arc < self.first_arc[history + 1] and words[arc] == word:
                target, score = self.arc_target[arc], backoff + self.arc_score[arc]
                while (word != self.end_word and self.first_arc[target] == self.first_arc[target + 1]
                       and self.backoff_state[target] >= 0):
                    score += self.backoff_score[target]
                    target = self.backoff_state[target]
                out.push_back(Successor(target, score))
                arc += 1
            backoff += self.backoff_score[history]
            history = self.backoff_state[history]

    cdef inline float word_score(self, int pronunciation, float log_probability) noexcept nogil:
        return self.lm_weight * (log_probability + self.pronunciation_score[pronunciation]) - self.penalty

    cdef float end_score(self, int history, vector[Successor]& scratch) noexcept nogil:
        cdef float best = -INFINITY
        cdef size_t i
        self.successors(history, self.end_word, scratch)
        for i in range(scratch.size()):
            best = max(best, self.lm_weight * scratch[i].score)
        return best


cdef class SearchNetwork:
    """One thread's nodes and arcs. They are kept from one utterance to the next, which changes no result."""

    cdef LexicalTree tree
    cdef vector[Node] nodes
    cdef vector[Arc] arcs
    cdef vector[int] buckets
    cdef unordered_map[int, vector[Ranked]] predicted    # per history: its own words, by pronunciation
    cdef unordered_map[long long, float] scanned
    cdef unordered_map[int, vector[LookAhead]] openings    # per history and first phone
    cdef vector[Successor] successor_buffer
    cdef size_t table_bytes                              # of those three

    def __init__(self, LexicalTree tree):
        self.tree = tree
        # Pages that are never touched cost nothing, but a vector that grows holds two copies for a moment.
        self.nodes.reserve(MAX_BYTES // sizeof(Node))
        self.arcs.reserve(MAX_BYTES // sizeof(Arc))
        prefer_huge_pages(self.nodes.data(), MAX_BYTES)
        prefer_huge_pages(self.arcs.data(), MAX_BYTES)
        self.forget()

    cdef bint is_full(self) noexcept nogil:
        return (self.nodes.size() * sizeof(Node) + self.arcs.size() * sizeof(Arc) + self.buckets.size() * sizeof(int)
                + self.table_bytes > MAX_BYTES)

    cdef void forget(self) noexcept nogil:
        self.nodes.clear()
        self.arcs.clear()
        self.predicted.clear()
        self.scanned.clear()
        self.openings.clear()
        self.buckets.assign(max(self.buckets.size(), <size_t>1024), -1)
        self.table_bytes = 0

    cdef inline size_t bucket_of(self, int kind, int history, int a, int b) noexcept nogil:
        cdef unsigned long long mixed = (<unsigned long long>history << 3 | kind) * 0x9E3779B97F4A7C15ULL
        mixed = (mixed ^ (<unsigned long long>a << 32 | <unsigned int>b)) * 0xD6E8FEB86659FD93ULL
        cdef size_t mask = self.buckets.size() - 1, bucket = (mixed ^ mixed >> 32) & mask
        cdef Node* node
        while self.buckets[bucket] >= 0:
            node = &self.nodes[self.buckets[bucket]]
            if node.history == history and node.a == a and node.b == b and node.kind == kind:
                break
            bucket = (bucket + 1) & mask
        return bucket

    cdef int node_for(self, int kind, int history, int a, int b, int unit, float potential) noexcept nogil:
        cdef size_t bucket, i
        if 2 * self.nodes.size() >= self.buckets.size():
            self.buckets.assign(2 * self.buckets.size(), -1)
            for i in range(self.nodes.size()):
                bucket = self.bucket_of(self.nodes[i].kind, self.nodes[i].history, self.nodes[i].a, self.nodes[i].b)
                self.buckets[bucket] = i
        bucket = self.bucket_of(kind, history, a, b)
        if self.buckets[bucket] < 0:
            self.buckets[bucket] = self.nodes.size()
            self.nodes.push_back(Node(kind, self.tree.phone_after(kind, a, b), history, a, b, unit, NOT_BUILT, 0, potential))
        return self.buckets[bucket]

    cdef inline void link(self, float cost, int kind, int history, int a, int b, int unit,
                          float potential) noexcept nogil:
        self.arcs.push_back(Arc(cost + potential, self.node_for(kind, history, a, b, unit, potential), unit,
                                self.tree.entry_state[unit] if unit >= 0 else self.tree.phone_after(kind, a, b)))

    cdef float best_predicted(self, int history, int branch) noexcept nogil:
        """The best score among the words below a branch that the history has arcs for."""
        cdef vector[Ranked]* ranked = &self.predicted[history]
        cdef int arc, word, i, rank
        if ranked.empty():
            for arc in range(self.tree.first_arc[history], self.tree.first_arc[history + 1]):
                word = self.tree.arc_word[arc]
                for i in range(self.tree.word_start[word], self.tree.word_start[word + 1]):
                    rank = self.tree.word_ranks[i]
                    ranked.push_back(Ranked(rank, self.tree.arc_score[arc] + self.tree.pronunciation_score[rank]))
            ranked.push_back(Ranked(self.tree.word_of.shape[0], 0))  # ends every scan
            sort(ranked.begin(), ranked.end())
            self.table_bytes += TABLE_BYTES + ranked.capacity() * sizeof(Ranked)
        cdef Ranked* cursor = lower_bound(ranked.data(), ranked.data() + ranked.size(), Ranked(self.tree.branches[branch].low, -INFINITY))
        cdef int high = self.tree.branches[branch].high
        cdef long long key = <long long>history << 32 | branch
        cdef bint remember = ranked.data() + ranked.size() - cursor > LONG_SCAN and cursor[LONG_SCAN].first < high
        if remember and self.scanned.count(key):
            return self.scanned[key]
        cdef float best = -INFINITY
        while cursor.first < high:
            best = max(best, cursor.second)
            cursor += 1
        if remember:
            self.scanned[key] = best
            self.table_bytes += TABLE_BYTES
        return best

    cdef LookAhead look_ahead(self, int history, int branch) noexcept nogil:
        cdef LookAhead lookahead = LookAhead(history, 0, self.best_predicted(history, branch))
        while lookahead.best == -INFINITY and self.tree.backoff_state[history] >= 0:
            lookahead.backoff += self.tree.backoff_score[history]
            history = lookahead.history = self.tree.backoff_state[history]
            lookahead.best = self.best_predicted(history, branch)
        cdef float backoff = 0
        while self.tree.backoff_state[history] >= 0:
            backoff += self.tree.backoff_score[history]
            history = self.tree.backoff_state[history]
            lookahead.best = max(lookahead.best, backoff + self.best_predicted(history, branch))
        return lookahead

    cdef LookAhead* openings_of(self, int history) noexcept nogil:
        cdef vector[LookAhead]* lookaheads = &self.openings[history]
        cdef int phone
        if lookaheads.empty():
            lookaheads.assign(self.tree.phones, LookAhead(history, 0, -INFINITY))
            self.table_bytes += TABLE_BYTES + self.tree.phones * sizeof(LookAhead)
            for phone in self.tree.first_phones:
                lookaheads[0][phone] = self.look_ahead(history, self.tree.root_branch[phone])
        return lookaheads.data()

    cdef inline int last_unit(self, int rank, int left, int right) noexcept nogil:
        return self.tree.unit(SINGLE if self.tree.length_of[rank] == 1 else END, left, self.tree.last_phone[rank], right)

    cdef bint precedes_pause(self, Node* node) noexcept nogil:
        return node.kind == FILLER or node.unit == self.last_unit(node.a, node.b // self.tree.phones, self.tree.silence)

    cdef void descend(self, int history, int branch, int position, int left) noexcept nogil:
        """Link to the HMMs of a branch's phone: one per child, and the words that end in it."""
        cdef Branch here = self.tree.branches[branch]
        cdef int rank, child = branch + 1, unit
        cdef size_t i
        cdef LookAhead lookahead
        cdef float weight = self.tree.lm_weight
        for rank in range(here.low, here.low + here.ending):
            self.tree.successors(history, self.tree.word_of[rank], self.successor_buffer)
            for i in range(self.successor_buffer.size()):
                self.link(weight * (self.successor_buffer[i].score + self.tree.pronunciation_score[rank]),
                          WORD_KNOWN, self.successor_buffer[i].history, rank, left, -1, 0)
        while child < here.after:
            lookahead = self.look_ahead(history, child)
            if lookahead.best > -INFINITY:
                unit = self.tree.unit(position, left, here.phone, self.tree.branches[child].phone)
                self.link(weight * lookahead.backoff, INNER, lookahead.history, child, unit, unit, weight * lookahead.best)
            child = self.tree.branches[child].after

    cdef void fan_out(self, int history, int rank, int left) noexcept nogil:
        """Link to a word's last phone once per unit, favouring those whose right context is likely."""
        cdef LookAhead* lookaheads = self.openings_of(history)
        cdef vector[int] units, rights
        cdef vector[float] potentials
        cdef float top = -INFINITY, value
        cdef int right, unit
        cdef size_t i
        for right in self.tree.first_phones:
            top = max(top, lookaheads[right].backoff + lookaheads[right].best)
        units.push_back(self.last_unit(rank, left, self.tree.silence))
        rights.push_back(self.tree.silence)
        potentials.push_back(0)
        for right in self.tree.first_phones:
            if lookaheads[right].best == -INFINITY:
                continue
            unit, i = self.last_unit(rank, left, right), 0
            value = self.tree.lm_weight * (lookaheads[right].backoff + lookaheads[right].best - top)
            while i < units.size() and units[i] != unit:
                i += 1
            if i == units.size():
                units.push_back(unit)
                rights.push_back(right)
                potentials.push_back(value)
            potentials[i] = max(potentials[i], value)
        for i in range(units.size()):
            self.link(0, LAST, history, rank, left * self.tree.phones + rights[i], units[i], potentials[i])

    cdef void leave_word(self, Node* node) noexcept nogil:
        cdef LookAhead* lookaheads = self.openings_of(node.history)
        cdef int right, i, silence = self.tree.silence
        cdef float weight = self.tree.lm_weight
        for right in self.tree.first_phones:
            if lookaheads[right].best == -INFINITY:
                continue
            if node.kind == FILLER or node.unit == self.last_unit(node.a, node.b // self.tree.phones, right):
                self.link(weight * lookaheads[right].backoff - self.tree.penalty, WORD_START, lookaheads[right].history,
                          silence if node.kind == FILLER else self.tree.last_phone[node.a], right, -1,
                          weight * lookaheads[right].best)
        if self.precedes_pause(node):
            for i in range(self.tree.fillers.shape[0]):
                self.link(self.tree.filler_scores[i], FILLER, node.history, i, 0,
                          self.tree.unit(SINGLE, silence, self.tree.fillers[i], silence), 0)

    cdef void build_arcs(self, int index) noexcept nogil:
        cdef Node node = self.nodes[index]  # a copy: linking may move the nodes
        cdef size_t first = self.arcs.size(), i
        if node.kind == WORD_START:
            self.descend(node.history, self.tree.root_branch[node.b], BEGIN, node.a)
        elif node.kind == INNER:
            self.descend(node.history, node.a, INTERNAL, self.tree.branches[self.tree.branches[node.a].parent].phone)
        elif node.kind == WORD_KNOWN:
            self.fan_out(node.history, node.a, node.b)
        else:
            self.leave_word(&node)
        for i in range(first, self.arcs.size()):
            self.arcs[i].weight -= node.potential
        stable_sort(self.arcs.begin() + first, self.arcs.end(), heavier)
        self.nodes[index].first_arc, self.nodes[index].arc_count = first, self.arcs.size() - first
