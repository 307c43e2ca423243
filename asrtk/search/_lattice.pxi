# The loops over a lattice's edges, of which a hard utterance has hundreds of thousands.

from libc.math cimport exp, fabs, log1p

cdef struct Edge:
    int source, target, word, start, stop
    float language
    double score

cdef struct Place:
    int history, node

EDGE = np.dtype(
    [*((name, np.int32) for name in ("source", "target", "word", "start", "stop")),
     ("language", np.float32), ("score", np.float64)], align=True)


def expand(LexicalTree tree, const Span[::1] spans, int frames):
    """Join spans that meet in time, and add language scores. They must be sorted by start, stop and label.

    Returns the edges, and each node's score for ending there.
    """
    cdef vector[vector[Place]] places = vector[vector[Place]](frames + 1)
    cdef unordered_map[long long, int] numbers
    cdef vector[Edge] edges
    cdef vector[Successor] successors
    cdef Successor next
    cdef Place place
    cdef Span span
    cdef int i, word, count = 1
    cdef int* target
    cdef float language
    cdef double acoustic = -INFINITY
    with nogil:
        places[0].push_back(Place(tree.start, 0))
        for i in range(spans.shape[0]):
            span, acoustic = spans[i], max(acoustic, spans[i].acoustic)
            if (i + 1 < spans.shape[0] and spans[i + 1].label == span.label
                    and spans[i + 1].start == span.start and spans[i + 1].stop == span.stop):
                continue
            word = tree.word_of[span.label] if span.label >= 0 else -1
            for place in places[span.start]:
                if word < 0:
                    successors.assign(1, Successor(place.history, tree.filler_scores[-1 - span.label]))
                else:
                    tree.successors(place.history, word, successors)
                for next in successors:
                    target = &numbers[<long long>span.stop << 32 | next.history]
                    if not target[0]:
                        target[0], count = count, count + 1
                        places[span.stop].push_back(Place(next.history, target[0]))
                    language = next.score if word < 0 else tree.word_score(span.label, next.score)
                    edges.push_back(
                        Edge(place.node, target[0], word, span.start, span.stop, language, acoustic + language))
            acoustic = -INFINITY
    finals = np.full(count, -np.inf)
    for place in places[frames]:
        finals[place.node] = tree.end_score(place.history, successors)
    return np.frombuffer((<char*>edges.data())[:edges.size() * sizeof(Edge)] if edges.size() else b"", EDGE), finals


def carry(const int[:] sources, const int[:] targets, const double[:] scores, double[::1] reached, bint summing):
    """Pass the nodes' log scores along each edge in turn, keeping their sum or the best of them."""
    cdef Py_ssize_t i
    cdef double new, old
    with nogil:
        for i in range(scores.shape[0]):
            new, old = reached[sources[i]] + scores[i], reached[targets[i]]
            reached[targets[i]] = max(new, old)
            if summing and fabs(new - old) < 20:  # false for infinities too
                reached[targets[i]] += log1p(exp(-fabs(new - old)))
