package rib

import "vtpe/bgp/wire"

// defaultRoute is what a CE with [Outbound.DefaultRoute] is sent, in place of any default route that the
// table has. Its set has no path, so nothing else sees it. It is zero until some CE needs it.
type defaultRoute struct {
	dest ref
	set  *AttrSet
}

func (t *Table[K]) defaultDest() ref {
	if t.defaultRoute.dest == 0 {
		key, _, _, _ := t.parse(t.family, []byte{0}) // a prefix of length zero
		d := t.dests.Insert(key)
		t.dests.At(d).sentTo++ // so that it lasts as long as the table
		t.defaultRoute = defaultRoute{d, &AttrSet{Attributes: *wire.Targeting(nil), via: &nextHop{}, from: t.local}}
	}
	return t.defaultRoute.dest
}

func (t *Table[K]) defaultRecipients(best Path) recipients {
	return recipients{pick: func(a *adjRIB) *AttrSet {
		if a.Out.DefaultRoute {
			return recipients{set: t.defaultRoute.set}.setFor(a)
		}
		return recipients{set: best.AttrSet}.setFor(a)
	}}
}
