package fib

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
)

// firstNexthopID is far above the numbers that the kernel and FRR choose.
const firstNexthopID = 0x76000000

// nexthopTable owns the kernel's nexthop objects. One exists for as long as it is held: if it
// cannot be used, it leads nowhere.
type nexthopTable struct {
	socket      *batch
	tunnels     *tunnelTable
	attachments *attachmentTable
	links       *linkTable
	inside      int
	tables      map[string]uint32

	singles map[nexthopKey]*nexthop
	groups  map[string]*nexthop // by the numbers of their members
	ids     *numbers
	steered int // singles that steer

	// What has happened since the next hops were last revised.
	changes  uint64          // of endpoints and attachments
	deleted  map[uint32]bool // by someone else
	doubted  map[int]bool    // links that may have lost theirs
	retabled bool
}

type nexthopKey struct {
	vrf string // of a tunnel or an attachment
	Via
}

// nexthop is a single next hop, or a group of them.
type nexthop struct {
	id      uint32
	holders int
	mtu     int // for its routes; zero leaves it to the link

	key        nexthopKey
	endpoint   *endpoint // of a tunnel
	tunnel     uint32
	attachment *attachment
	written    target

	name            string
	primary, backup []*nexthop
	active          []uint32
}

// metric is that of the next hop's routes.
func (n *nexthop) metric() uint32 {
	if n.key.KeepLabel || len(n.primary) > 0 && n.primary[0].key.KeepLabel {
		return metricSteered
	}
	return metricBGP
}

// target is what the kernel has for a single next hop.
type target struct {
	link    int
	gateway netip.Addr
	usable  bool
}

func newNexthopTable(socket *batch, tunnels *tunnelTable, attachments *attachmentTable, links *linkTable) nexthopTable {
	return nexthopTable{
		socket:      socket,
		tunnels:     tunnels,
		attachments: attachments,
		links:       links,
		singles:     map[nexthopKey]*nexthop{},
		groups:      map[string]*nexthop{},
		ids:         newNumbers(firstNexthopID, math.MaxInt32),
		doubted:     map[int]bool{},
		deleted:     map[uint32]bool{},
	}
}

// hold returns nil for no ways.
func (t *nexthopTable) hold(vrf string, vias []Via) *nexthop {
	switch len(vias) {
	case 0:
		return nil
	case 1:
		return t.holdSingle(vrf, vias[0])
	}
	var (
		g    nexthop
		name []byte
	)
	for _, via := range vias {
		n, members := t.holdSingle(vrf, via), &g.primary
		if via.Backup {
			members, name = &g.backup, append(name, 0, 0, 0, 0)
		}
		*members, name = append(*members, n), binary.BigEndian.AppendUint32(name, n.id)
	}
	if known := t.groups[string(name)]; known != nil {
		t.releaseMembers(&g)
		known.holders++
		return known
	}
	n := &nexthop{id: t.ids.take(), holders: 1, name: string(name), primary: g.primary, backup: g.backup}
	t.groups[n.name] = n
	t.writeGroup(n, true)
	return n
}

func (t *nexthopTable) holdSingle(vrf string, via Via) *nexthop {
	key := nexthopKey{Via: via}
	if key.Backup = false; via.PE.IsValid() || via.Border != "" {
		key.vrf = vrf
	}
	n := t.singles[key]
	if n == nil {
		n = &nexthop{id: t.ids.take(), key: key}
		t.singles[key] = n
		if key.KeepLabel {
			t.steered++
		}
		if via.PE.IsValid() {
			n.endpoint = t.tunnels.endpoints.hold(endpointKey{via.PE, via.Spread.Masked()}, via.Offers)
			n.tunnel = t.tunnels.hold(key.tunnelKey(), n.endpoint)
		} else if via.Border != "" {
			n.attachment = t.attachments.hold(AttachmentKey{vrf, via.Border})
		}
		t.writeSingle(n, true)
	}
	n.holders++
	return n
}

func (k nexthopKey) tunnelKey() TunnelKey { return TunnelKey{VRF: k.vrf, PE: k.PE, RD: k.RD} }

func (t *nexthopTable) release(n *nexthop) {
	if n.holders--; n.holders > 0 {
		return
	}
	t.socket.deleteNexthop(n.id)
	t.ids.give(n.id)
	if n.name != "" {
		delete(t.groups, n.name)
		t.releaseMembers(n)
		return
	}
	delete(t.singles, n.key)
	if n.key.KeepLabel {
		t.steered--
	}
	if n.endpoint != nil {
		t.tunnels.release(n.key.tunnelKey(), n.endpoint)
		t.tunnels.endpoints.release(n.endpoint, n.key.Offers)
	} else if n.attachment != nil {
		t.attachments.release(n.attachment)
	}
}

func (t *nexthopTable) releaseMembers(group *nexthop) {
	for _, n := range slices.Concat(group.primary, group.backup) {
		t.release(n)
	}
}

// note is a gateway on the internal link, as bpf/forward.h reads it.
func (t *nexthopTable) note(usable bool, kind datapathNoteKind, words ...uint32) target {
	a := [16]byte{0xfe, 0x80, 0, byte(kind)}
	for i, word := range words {
		binary.BigEndian.PutUint32(a[4+4*i:], word)
	}
	return target{t.inside, netip.AddrFrom16(a), usable}
}

func (t *nexthopTable) writeSingle(n *nexthop, always bool) {
	to := t.note(false, datapathNoteKindNOTE_NOWHERE)
	if e := n.endpoint; e != nil {
		r := e.reach.Load()
		kind := datapathNoteKindNOTE_TUNNEL
		if n.key.KeepLabel {
			kind = datapathNoteKindNOTE_EXIT
		}
		to = t.note(r.usable(), kind, e.id, n.tunnel, n.key.Label)
		n.mtu = cmp.Or(r.mtu, n.mtu) // its routes are about to go, and need not be written first
	} else if a := n.attachment; a != nil {
		mtu := int(a.mtu.Load())
		to, n.mtu = t.note(mtu != 0, datapathNoteKindNOTE_BORDER, a.id), cmp.Or(mtu, n.mtu)
	} else if table := t.tables[n.key.VRF]; table != 0 {
		to = t.note(true, datapathNoteKindNOTE_VRF, table)
	} else if l := t.links.now()[n.key.Hop.Port]; l.up {
		to = target{l.index, n.key.Hop.Gateway, true}
	}
	if always || to.link != n.written.link || to.gateway != n.written.gateway {
		t.socket.setNexthop(n.id, to.link, to.gateway)
	}
	n.written = to
}

// writeGroup gives it its usable members, or if it has none, its first.
func (t *nexthopTable) writeGroup(n *nexthop, always bool) {
	all := slices.Concat(n.primary, n.backup)
	active := usableIDs(n.primary)
	if len(active) == 0 {
		active = usableIDs(n.backup)
	}
	if len(active) == 0 {
		active = []uint32{all[0].id}
	}
	if always || !slices.Equal(active, n.active) {
		t.socket.setGroup(n.id, active)
	}
	n.active, n.mtu = active, 0
	for _, member := range all {
		if member.mtu != 0 {
			n.mtu = min(cmp.Or(n.mtu, member.mtu), member.mtu)
		}
	}
}

func usableIDs(members []*nexthop) (ids []uint32) {
	for _, n := range members {
		if n.written.usable && !slices.Contains(ids, n.id) {
			ids = append(ids, n.id)
		}
	}
	return ids
}
