package intent

import (
	"slices"

	"vtpe/bgp/wire"
	"vtpe/gen"
	"vtpe/internal/policy"
)

// communitySets are the defined sets of standard, extended or large communities.
type communitySets[C policy.Community] struct {
	noun    string // "community", "ext-community" or "large-community", as in the names of their nodes
	sets    map[string]*policy.CommunitySet[C]
	members map[string][]string
}

func newCommunitySets[C policy.Community](noun string) communitySets[C] {
	return communitySets[C]{noun, map[string]*policy.CommunitySet[C]{}, map[string][]string{}}
}

func (d communitySets[C]) define(name string, members []string) error {
	d.sets[name], d.members[name] = new(policy.CommunitySet[C]), members
	if err := addAll(d.sets[name], members); err != nil {
		at := definedSetsPath.entry("bgp-defined-sets/"+d.noun+"-sets/"+d.noun+"-set", d.noun+"-set-name", name)
		return at.Errorf("config/"+d.noun+"-member", "%w", err)
	}
	return nil
}

func (d *sets) readCommunitySets(defined *bgpDefinedSets) error {
	d.communities = newCommunitySets[uint32]("community")
	d.extCommunities = newCommunitySets[uint64]("ext-community")
	d.largeCommunities = newCommunitySets[wire.LargeCommunity]("large-community")
	for name, entry := range sorted(value(defined.GetCommunitySets()).CommunitySet) {
		if err := d.communities.define(name, entry.Config.CommunityMember); err != nil {
			return err
		}
	}
	for name, entry := range sorted(value(defined.GetExtCommunitySets()).ExtCommunitySet) {
		if err := d.extCommunities.define(name, entry.Config.ExtCommunityMember); err != nil {
			return err
		}
	}
	for name, entry := range sorted(value(defined.GetLargeCommunitySets()).LargeCommunitySet) {
		if err := d.largeCommunities.define(name, entry.Config.LargeCommunityMember); err != nil {
			return err
		}
	}
	return nil
}

func (d sets) readCommunityChanges(at Path, entry *statement, s *policy.Statement) (err error) {
	actions := entry.Actions.BgpActions
	if a := actions.SetCommunity; a != nil {
		inline, refs := a.GetInline().GetConfig(), a.GetReference().GetConfig()
		s.Community, err = d.communities.readChange(at, a.Config, inline.GetCommunities(), refs.GetCommunitySetRefs())
		if err != nil {
			return err
		}
	}
	if a := actions.SetExtCommunity; a != nil {
		inline, refs := a.GetInline().GetConfig().GetCommunities(), a.GetReference().GetConfig()
		s.ExtCommunity, err = d.extCommunities.readChange(at, a.Config, inline, refs.GetExtCommunitySetRefs())
		if err != nil {
			return err
		}
	}
	if a := actions.SetLargeCommunity; a != nil {
		inline, refs := a.GetInline().GetConfig().GetCommunities(), a.GetReference().GetConfig()
		s.LargeCommunity, err = d.largeCommunities.readChange(at, a.Config, inline, refs.GetLargeCommunitySetRefs())
	}
	return err
}

// changeConfig is the config container of set-community and its two siblings.
type changeConfig interface {
	GetMethod() gen.E_VtpeRoutingPolicy_CommunityMethod
	GetOptions() gen.E_VtpeRoutingPolicy_CommunityOption
}

func (d communitySets[C]) readChange(
	at Path, c changeConfig, inline, refs []string,
) (*policy.CommunityChange[C], error) {
	at += Path("/actions/bgp-actions/set-" + d.noun)
	method, option := c.GetMethod(), c.GetOptions()
	var members []string
	if method != gen.VtpeRoutingPolicy_CommunityMethod_REFERENCE {
		members = slices.Clone(inline)
	}
	for _, name := range refs {
		if d.sets[name] == nil {
			return nil, at.Errorf("reference/config/"+d.noun+"-set-refs", "there is no %s set %q", d.noun, name)
		}
		if method != gen.VtpeRoutingPolicy_CommunityMethod_INLINE {
			members = append(members, d.members[name]...)
		}
	}
	set := new(policy.CommunitySet[C])
	if err := addAll(set, members); err != nil {
		return nil, at.Errorf("inline/config/communities", "%w", err)
	}
	switch values, literal := set.Values(); {
	case option == gen.VtpeRoutingPolicy_CommunityOption_UNSET:
		return nil, at.Errorf("config/options", "missing; want ADD, REMOVE or REPLACE")
	case option == gen.VtpeRoutingPolicy_CommunityOption_REMOVE:
		return &policy.CommunityChange[C]{Remove: set}, nil
	case !literal:
		return nil, at.Errorf("config/options", "only REMOVE takes regular expressions")
	default:
		replace := option == gen.VtpeRoutingPolicy_CommunityOption_REPLACE
		return &policy.CommunityChange[C]{Replace: replace, Add: values}, nil
	}
}
