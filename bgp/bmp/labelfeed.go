package bmp

// labelFeed holds the difference between a router's labels and what one
// connection has carried. It is never larger than the two together.
type labelFeed struct {
	kind    uint8
	told    map[Mapping]uint32
	pending map[Mapping]uint32 // zero for a withdrawal
}

func newLabelFeed(kind uint8) *labelFeed {
	return &labelFeed{kind: kind, told: map[Mapping]uint32{}, pending: map[Mapping]uint32{}}
}

// set notes that m has this label now, or none if it is zero.
func (f *labelFeed) set(m Mapping, label uint32) {
	if f.told[m] == label {
		delete(f.pending, m)
	} else {
		f.pending[m] = label
	}
}

// fill appends messages until b has a batch or none is owed.
func (f *labelFeed) fill(b []byte) []byte {
	if len(f.pending) == 0 {
		return b
	}
	for m, label := range f.pending {
		if len(b) >= batch {
			return b
		}
		b = appendLabel(b, f.kind, m, label)
		delete(f.pending, m)
		if f.told[m] = label; label == 0 {
			delete(f.told, m)
		}
	}
	f.pending = map[Mapping]uint32{} // an emptied map keeps its size, and takes as long to range over
	return b
}
