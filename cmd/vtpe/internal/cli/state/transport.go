package state

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/internal/model"
)

// Transport is this PE's end of all tunnels.
type Transport struct {
	Source netip.Addr
	Public netip.Addr // zero unless the PE is behind NAT
	Drops  []Drop     // the most first; none without a forwarding plane
}

// Drop counts the packets that were dropped for one reason.
type Drop struct {
	Reason  string `json:"reason"`
	Packets uint64 `json:"pkts"`
}

// ReadTransport returns the daemon's Transport.
func ReadTransport(ctx context.Context, c *client.Client) (t Transport, err error) {
	path := root.To(model.Transport)
	err = c.Read(ctx, func(e client.Entry) {
		t.Source = cmp.Or(e.Addr(model.TransportSourceAddress), t.Source)
		t.Public = cmp.Or(e.Addr(model.TransportPublicAddress), t.Public)
	}, path.At(model.TransportSourceAddress), path.At(model.TransportPublicAddress))
	if err != nil {
		return t, err
	}
	t.Drops, err = readDrops(ctx, c, path.At(model.TransportDrops))
	return t, err
}

// VRFDrops returns what this PE has dropped of one VRF's packets, the most first.
func VRFDrops(ctx context.Context, c *client.Client, vrf string) ([]Drop, error) {
	return readDrops(ctx, c, instance(vrf).At(model.InstanceForwardingDrops))
}

func readDrops(ctx context.Context, c *client.Client, path client.Path) (drops []Drop, err error) {
	err = c.Read(ctx, func(e client.Entry) {
		for reason, n := range e.Counters {
			drops = append(drops, Drop{reason, n})
		}
	}, path)
	slices.SortFunc(drops, func(a, b Drop) int {
		return cmp.Or(cmp.Compare(b.Packets, a.Packets), cmp.Compare(a.Reason, b.Reason))
	})
	return drops, err
}

// Peer is how tunnels reach another PE.
type Peer struct {
	Encapsulation string // empty if there is none that can be sent
	MTU           *uint64
	Paths         map[netip.Prefix][]Path // by the PE's address, or one of its tunnel address prefixes
}

// Path is a first step across the core.
type Path struct {
	Interface string     `json:"interface"`
	NextHop   netip.Addr `json:"next-hop"`
	Labels    []uint64   `json:"transport-labels"`
}

// ReadPeer returns a Peer with no paths if the datapath does not know the PE.
func ReadPeer(ctx context.Context, c *client.Client, pe netip.Addr) (Peer, error) {
	p := Peer{Paths: map[netip.Prefix][]Path{}}
	err := c.Read(ctx, func(e client.Entry) {
		if to := e.Prefix(model.CorePathDestination); to.IsValid() {
			p.Paths[to] = append(p.Paths[to], Path{
				Interface: e.Text(model.CorePathInterface),
				NextHop:   e.Addr(model.CorePathNextHop),
				Labels:    e.Uints(model.CorePathTransportLabels),
			})
		} else {
			p.Encapsulation, p.MTU = e.Text(model.PeerEncapsulation), e.Uint(model.PeerMTU)
		}
	}, root.To(model.Peer, model.PeerKeyAddress, pe.String()))
	return p, err
}
