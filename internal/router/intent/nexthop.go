package intent

import (
	"errors"

	"vtpe/gen"
	"vtpe/internal/policy"
)

func readSetNextHop(at Path, entry *statement) (h policy.NextHop, err error) {
	switch leaf := entry.Actions.BgpActions.Config.SetNextHop.(type) {
	case gen.UnionString:
		h.Addr, err = unicast(string(leaf))
		if err != nil {
			return h, at.Errorf("actions/bgp-actions/config/set-next-hop", "%w", err)
		}
	case gen.E_VtpeRoutingPolicy_NextHop_Enum:
		h.Self = leaf == gen.VtpeRoutingPolicy_NextHop_Enum_SELF
		h.Peer = leaf == gen.VtpeRoutingPolicy_NextHop_Enum_PEER_ADDRESS
	}
	return h, nil
}

// attachPoint is where a policy is applied.
type attachPoint uint8

const (
	atCE attachPoint = iota
	atVPNNeighbor
	atVRF
)

// checkNextHop refuses a set-next-hop that has no meaning where its policy is applied. A VPN route
// keeps its label, which at another next hop could be another customer's.
func (where attachPoint) checkNextHop(h policy.NextHop, export bool) error {
	switch {
	case h == policy.NextHop{}, where == atVRF && export && h.Self:
		return nil
	case where != atCE:
		return errors.New("set-next-hop is for sessions with CEs, since a VPN label is valid only at its own next hop")
	case export && h.Peer:
		return errors.New("set-next-hop PEER_ADDRESS is for import, since a CE refuses its own address")
	case !export && h.Self:
		return errors.New("set-next-hop SELF is for export")
	}
	return nil
}
