package problems

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"vtpe/fib/internal/datapath"
	"vtpe/fib/internal/ipsec"
)

func inspectIPsec(s *survey) error {
	coverage, err := ipsec.Read(ipsec.Local{Source: s.Source, Prefixes: s.TunnelPrefixes})
	if err != nil {
		return err
	}
	ours := datapath.Encapsulation(s.Encapsulation)
	affected := map[netip.Prefix][]netip.Addr{}
	for _, peer := range s.Peers {
		sent := cmp.Or(datapath.Encapsulation(peer.Encapsulation), ours)
		own := netip.PrefixFrom(peer.Address, peer.Address.BitLen())
		for far, covered := range coverage {
			decides := func(p netip.Prefix) bool { return coverage.Decides(far, p) }
			to := decides(own) || slices.ContainsFunc(peer.Prefixes, decides)
			if to && covered.Out&sent != 0 || decides(own) && covered.In&ours != 0 {
				affected[far] = append(affected[far], peer.Address)
			}
		}
	}
	for far, covered := range coverage {
		// Before the daemon has started, the PEs behind a reflector are not known.
		possible := s.Tables == nil && (covered.Out|covered.In)&ours != 0
		if len(affected[far]) == 0 && !possible {
			continue
		}
		s.report(Problem{
			Kind:    "ipsec-policy",
			Subject: far.String(),
			Cause:   fmt.Sprintf("an IPsec policy covers the tunnels between %v and %v", s.Source, far),
			Effect:  "their packets are dropped, since tunnels pass beside the host's IP stack and would be in clear",
			Mend: "give the policy an if_id and make its xfrm interface a core interface, or exempt the tunnels: " +
				"see `ip xfrm policy`",
			CutsOff: len(affected[far]) > 0,
			PEs:     affected[far],
		})
	}
	return nil
}
