package rib

// defaultQuantum is how many steps a walk takes before it yields: about as much work as
// one Send. A shorter walk is never interrupted.
const defaultQuantum = batchSize

// yielding is the state of the one walk that may be under way.
type yielding struct {
	yield   func() // nil unless a walk may yield now
	quantum int
	left    int

	paused  int // calls of PauseSending that have not ended
	waiting map[*Peer]struct{}
}

// Yielding runs f, and has the long walks in it call yield now and then. While yield
// runs, the RIB may be read, and the peers that are up may Receive and Send. Nothing
// else may happen to it.
func (r *RIB) Yielding(yield, f func()) {
	r.yield, r.left = yield, r.quantum
	f()
	r.yield = nil
}

// Yield counts a step of a long walk, and outside Yielding does nothing. The caller must
// be between two routes, with no scratch space in use. So a watcher must not call it.
func (r *RIB) Yield() {
	r.left--
	if r.left <= 0 && r.yield != nil {
		r.endQuantum()
	}
}

func (r *RIB) endQuantum() {
	yield := r.yield
	r.yield = nil
	yield()
	r.yield, r.left = yield, r.quantum
}

// SetQuantum says after how many steps a walk yields.
func (r *RIB) SetQuantum(steps int) { r.quantum = steps }

// PauseSending keeps the states that the RIB passes through from all peers, until resume is called.
func (r *RIB) PauseSending() (resume func()) {
	r.paused++
	return func() {
		r.paused--
		if r.paused > 0 {
			return
		}
		for p := range r.waiting {
			p.Wake()
		}
		clear(r.waiting)
	}
}

// Walk is Each for a long walk, which yields. A path that comes or changes meanwhile may
// be missed, but a watcher hears of it.
func (t *Table[K]) Walk(wanted func(*AttrSet) bool, visit func(K, Path)) {
	t.walkPaths(wanted, t.ifUsable(visit))
}

// walkPaths is eachPath for a long walk. Those do not nest, so one cursor will do.
func (t *Table[K]) walkPaths(wanted func(*AttrSet) bool, visit func(ref, *path)) {
	for r := range t.sets.Refs() {
		if s := *t.sets.At(r); wanted(s) {
			t.cursor = s.first
		}
		for t.cursor != 0 {
			r := t.cursor
			p := t.paths.At(r)
			t.cursor = p.after
			visit(r, p)
			t.rib.Yield()
		}
		t.rib.Yield()
	}
}
