package intent

import (
	"vtpe/bgp/wire"
	"vtpe/gen"
	"vtpe/internal/policy"
)

type (
	prefixSet      = gen.VtpeRoutingPolicy_RoutingPolicy_DefinedSets_PrefixSets_PrefixSet
	bgpDefinedSets = gen.VtpeRoutingPolicy_RoutingPolicy_DefinedSets_BgpDefinedSets
)

const definedSetsPath = Path("/routing-policy/defined-sets")

// sets are the defined sets, by name.
type sets struct {
	prefixes         map[string]*policy.PrefixSet
	paths            map[string]*policy.PathSet
	communities      communitySets[uint32]
	extCommunities   communitySets[uint64]
	largeCommunities communitySets[wire.LargeCommunity]
}

func readSets(defined *gen.VtpeRoutingPolicy_RoutingPolicy_DefinedSets) (s sets, err error) {
	s = sets{prefixes: map[string]*policy.PrefixSet{}, paths: map[string]*policy.PathSet{}}
	for name, entry := range sorted(value(defined.GetPrefixSets()).PrefixSet) {
		at := definedSetsPath.entry("prefix-sets/prefix-set", "name", name)
		if s.prefixes[name], err = readPrefixSet(at, entry); err != nil {
			return s, err
		}
	}
	if err := s.readCommunitySets(defined.GetBgpDefinedSets()); err != nil {
		return s, err
	}
	for name, entry := range sorted(value(defined.GetBgpDefinedSets().GetAsPathSets()).AsPathSet) {
		s.paths[name] = new(policy.PathSet)
		if err := addAll(s.paths[name], entry.Config.AsPathSetMember); err != nil {
			at := definedSetsPath.entry("bgp-defined-sets/as-path-sets/as-path-set", "as-path-set-name", name)
			return s, at.Errorf("config/as-path-set-member", "%w", err)
		}
	}
	return s, nil
}

func addAll(set interface{ Add(string) error }, members []string) error {
	for _, m := range members {
		if err := set.Add(m); err != nil {
			return err
		}
	}
	return nil
}

func readPrefixSet(at Path, entry *prefixSet) (*policy.PrefixSet, error) {
	byPath := map[Path][2]string{}
	for key := range value(entry.Prefixes).Prefix {
		at := at.entry("prefixes/prefix", "ip-prefix", key.IpPrefix, "masklength-range", key.MasklengthRange)
		byPath[at] = [2]string{key.IpPrefix, key.MasklengthRange}
	}
	set, mode := new(policy.PrefixSet), entry.Config.Mode
	for at, member := range sorted(byPath) {
		p, err := network(member[0])
		if err == nil {
			err = set.Add(p, member[1])
		}
		if err != nil {
			return nil, at.Errorf("", "%w", err)
		}
		if mode == gen.VtpeRoutingPolicy_PrefixSetMode_IPV4 && p.Addr().Is6() ||
			mode == gen.VtpeRoutingPolicy_PrefixSetMode_IPV6 && p.Addr().Is4() {
			return nil, at.Errorf("", "%v does not fit the set's mode %v", p, mode)
		}
	}
	return set, nil
}
