package bgproutes

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"vtpe/fib/internal/attachments"
	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/rtnl"
	"vtpe/fib/internal/tunnels"
	"vtpe/fib/internal/underlay"
)

type nexthopKey struct {
	vrf string // of a tunnel or an attachment
	Via
}

// nexthop is a single next hop, or an ECMP group. It is in the kernel for as long as it has a
// reference: if it cannot be used, it drops its traffic.
type nexthop struct {
	id   uint32
	refs int
	mtu  int // for its routes; zero leaves it to the link

	// Of a single next hop.
	key        nexthopKey
	endpoint   *underlay.Endpoint // of a tunnel
	tunnel     uint32
	attachment *attachments.Entry
	written    target

	// Of a group.
	name            string
	primary, backup []*nexthop
	active          []uint32
}

// metric is that of the next hop's routes.
func (n *nexthop) metric() uint32 {
	if n.key.KeepLabel || len(n.primary) > 0 && n.primary[0].key.KeepLabel {
		return rtnl.MetricSteered
	}
	return rtnl.MetricBGP
}

// target is what the kernel has for a single next hop.
type target struct {
	link    int
	gateway netip.Addr
	usable  bool
}

// acquire returns the next hop or group for vias, and nil for none.
func (t *Table) acquire(vrf string, vias []Via) *nexthop {
	switch len(vias) {
	case 0:
		return nil
	case 1:
		return t.acquireSingle(vrf, vias[0])
	}
	var (
		g    nexthop
		name []byte
	)
	for _, via := range vias {
		n, members := t.acquireSingle(vrf, via), &g.primary
		if via.Backup {
			members, name = &g.backup, append(name, 0, 0, 0, 0)
		}
		*members, name = append(*members, n), binary.BigEndian.AppendUint32(name, n.id)
	}
	if known := t.groups[string(name)]; known != nil {
		t.releaseMembers(&g)
		known.refs++
		return known
	}
	n := &nexthop{id: t.ids.Acquire(), refs: 1, name: string(name), primary: g.primary, backup: g.backup}
	t.groups[n.name] = n
	t.writeGroup(n, true)
	return n
}

func (t *Table) acquireSingle(vrf string, via Via) *nexthop {
	key := nexthopKey{Via: via}
	key.Backup = false
	if via.PE.IsValid() || via.Border != "" {
		key.vrf = vrf
	}
	n := t.singles[key]
	if n == nil {
		n = &nexthop{id: t.ids.Acquire(), key: key}
		t.singles[key] = n
		if key.KeepLabel {
			t.steered++
		}
		if via.PE.IsValid() {
			n.endpoint = t.Endpoints.Acquire(via.PE, via.Spread.Masked(), via.Offers)
			n.tunnel = t.Tunnels.Acquire(key.tunnelKey(), n.endpoint)
		} else if via.Border != "" {
			n.attachment = t.Attachments.Acquire(attachments.Key{VRF: vrf, Link: via.Border})
		}
		t.writeSingle(n, true)
	}
	n.refs++
	return n
}

func (k nexthopKey) tunnelKey() tunnels.Key { return tunnels.Key{VRF: k.vrf, PE: k.PE, RD: k.RD} }

func (t *Table) release(n *nexthop) {
	n.refs--
	if n.refs > 0 {
		return
	}
	t.Socket.DeleteNexthop(n.id)
	t.ids.Release(n.id)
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
		t.Tunnels.Release(n.key.tunnelKey(), n.endpoint)
		t.Endpoints.Release(n.endpoint, n.key.Offers)
	} else if n.attachment != nil {
		t.Attachments.Release(n.attachment)
	}
}

func (t *Table) releaseMembers(group *nexthop) {
	for _, n := range slices.Concat(group.primary, group.backup) {
		t.release(n)
	}
}

// encodedGateway returns a gateway on the internal link, as fib/bpf/forward.h reads it.
func (t *Table) encodedGateway(usable bool, kind datapath.GatewayKind, words ...uint32) target {
	a := [16]byte{0xfe, 0x80, 0, byte(kind)}
	for i, word := range words {
		binary.BigEndian.PutUint32(a[4+4*i:], word)
	}
	return target{t.inside, netip.AddrFrom16(a), usable}
}

func (t *Table) writeSingle(n *nexthop, force bool) {
	to := t.encodedGateway(false, datapath.GatewayDrop)
	if e := n.endpoint; e != nil {
		mtu := e.MTU()
		kind := datapath.GatewayTunnel
		if n.key.KeepLabel {
			kind = datapath.GatewayExit
		}
		to = t.encodedGateway(mtu != 0, kind, e.ID, n.tunnel, n.key.Label)
		n.mtu = cmp.Or(mtu, n.mtu) // with no path, its routes are about to go: do not rewrite them first
	} else if a := n.attachment; a != nil {
		mtu := a.MTU()
		to, n.mtu = t.encodedGateway(mtu != 0, datapath.GatewayBorder, a.ID), cmp.Or(mtu, n.mtu)
	} else if table := t.tables[n.key.VRF]; table != 0 {
		to = t.encodedGateway(true, datapath.GatewayVRF, table)
	} else if l := t.Links.Published()[n.key.Hop.Port]; l.Up {
		to = target{l.Index, n.key.Hop.Gateway, true}
	}
	if force || to.link != n.written.link || to.gateway != n.written.gateway {
		t.Socket.SetNexthop(n.id, to.link, to.gateway)
	}
	n.written = to
}

// writeGroup gives a group its usable members, or if it has none, its first.
func (t *Table) writeGroup(n *nexthop, force bool) {
	all := slices.Concat(n.primary, n.backup)
	active := usableIDs(n.primary)
	if len(active) == 0 {
		active = usableIDs(n.backup)
	}
	if len(active) == 0 {
		active = []uint32{all[0].id}
	}
	if force || !slices.Equal(active, n.active) {
		t.Socket.SetGroup(n.id, active)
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
