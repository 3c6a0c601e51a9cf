package intent

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"vtpe/gen"
	"vtpe/internal/policy"
)

type (
	defaultPolicy   = gen.E_VtpeTypes_DefaultPolicyType
	statement       = gen.VtpeRoutingPolicy_RoutingPolicy_PolicyDefinitions_PolicyDefinition_Statements_Statement
	communityAction = gen.VtpeRoutingPolicy_RoutingPolicy_PolicyDefinitions_PolicyDefinition_Statements_Statement_Actions_BgpActions_SetCommunity
)

var (
	matches = map[gen.E_VtpeRoutingPolicy_MatchSetOptions]policy.Match{
		gen.VtpeRoutingPolicy_MatchSetOptions_ANY:    policy.Any,
		gen.VtpeRoutingPolicy_MatchSetOptions_ALL:    policy.All,
		gen.VtpeRoutingPolicy_MatchSetOptions_INVERT: policy.Invert,
	}
	results = map[gen.E_VtpeRoutingPolicy_PolicyResult]policy.Result{
		gen.VtpeRoutingPolicy_PolicyResult_ACCEPT_ROUTE:   policy.Accept,
		gen.VtpeRoutingPolicy_PolicyResult_REJECT_ROUTE:   policy.Reject,
		gen.VtpeRoutingPolicy_PolicyResult_NEXT_STATEMENT: policy.Next,
	}
	installProtocols = map[gen.E_VtpeNetworkInstance_INSTALL_PROTOCOL_TYPE]policy.Protocol{
		protocolBGP:       policy.BGP,
		protocolStatic:    policy.Static,
		protocolConnected: policy.Connected,
	}
)

func (r *reader) readPolicies() error {
	defined, err := readSets(r.root.GetRoutingPolicy().GetDefinedSets())
	if err != nil {
		return err
	}
	for name, entry := range sorted(value(r.root.GetRoutingPolicy().GetPolicyDefinitions()).PolicyDefinition) {
		at := Path("/routing-policy").entry("policy-definitions/policy-definition", "name", name)
		numbered, names := map[int]policy.Statement{}, map[int]string{}
		for name, entry := range sorted(value(entry.Statements).Statement) {
			at := at.entry("statements/statement", "name", name)
			words := strings.TrimLeft(name, "0123456789")
			digits := strings.TrimSuffix(name, words)
			number, err := strconv.Atoi(digits)
			if err != nil || len(digits) > 9 {
				example := strings.TrimSuffix("10-"+strings.TrimPrefix(words, "-"), "-")
				return at.Errorf("", "statements run in the order of the number, of up to nine digits, "+
					"that begins each name: call this one %q, for example", example)
			}
			if other, taken := names[number]; taken {
				return at.Errorf("", "statement %q has the same number, which leaves their order open", other)
			}
			names[number] = name
			if numbered[number], err = defined.readStatement(at, entry); err != nil {
				return err
			}
		}
		r.policies[name] = nil
		for _, number := range slices.Sorted(maps.Keys(numbered)) {
			r.policies[name] = append(r.policies[name], numbered[number])
		}
	}
	return nil
}

func (d sets) readStatement(at Path, entry *statement) (s policy.Statement, err error) {
	conditions, actions := entry.Conditions, entry.Actions.BgpActions
	prefixes := conditions.MatchPrefixSet.Config
	communities := conditions.BgpConditions.MatchCommunitySet.Config
	paths := conditions.BgpConditions.MatchAsPathSet.Config
	s = policy.Statement{
		Protocol: installProtocols[conditions.GetConfig().GetInstallProtocolEq()],
		Prefixes: d.prefixes[prefixes.GetPrefixSet()], PrefixMatch: matches[prefixes.MatchSetOptions],
		Communities: d.communities[communities.GetCommunitySet()], CommunityMatch: matches[communities.MatchSetOptions],
		Paths: d.paths[paths.GetAsPathSet()], PathMatch: matches[paths.MatchSetOptions],
		LocalPref: actions.Config.SetLocalPref,
		Result:    results[entry.Actions.Config.PolicyResult],
	}
	switch {
	case s.PrefixMatch == policy.All:
		return s, at.Errorf("conditions/match-prefix-set/config/match-set-options",
			"a route has one prefix: want ANY or INVERT")
	case s.Prefixes == nil && s.PrefixMatch != policy.Any,
		s.Communities == nil && s.CommunityMatch != policy.Any,
		s.Paths == nil && s.PathMatch != policy.Any:
		return s, at.Errorf("conditions", "match-set-options is given, but no set")
	}
	if med, how := actions.Config.SetMed, actions.Config.SetMedAction; med != nil {
		s.MED = &policy.MED{Value: int64(*med), Relative: how != gen.VtpeRoutingPolicy_MedAction_SET}
		if how == gen.VtpeRoutingPolicy_MedAction_SUBTRACT {
			s.MED.Value = -s.MED.Value
		}
	}
	if c := actions.GetSetAsPathPrepend().GetConfig(); c != nil {
		s.PrependAS, s.Prepends = c.GetAsn(), max(c.GetRepeatN(), 1)
	}
	if actions.SetCommunity != nil {
		s.Community, err = d.readCommunityChange(at+"/actions/bgp-actions/set-community", actions.SetCommunity)
	}
	return s, err
}

func (d sets) readCommunityChange(at Path, action *communityAction) (*policy.CommunityChange, error) {
	method, option := action.GetConfig().GetMethod(), action.GetConfig().GetOptions()
	var members []string
	if method != gen.VtpeRoutingPolicy_CommunityMethod_REFERENCE {
		members = slices.Clone(action.GetInline().GetConfig().GetCommunities())
	}
	for _, name := range action.GetReference().GetConfig().GetCommunitySetRefs() {
		if d.communities[name] == nil {
			return nil, at.Errorf("reference/config/community-set-refs", "there is no community set %q", name)
		}
		if method != gen.VtpeRoutingPolicy_CommunityMethod_INLINE {
			members = append(members, d.members[name]...)
		}
	}
	set := new(policy.CommunitySet)
	if err := addAll(set, members); err != nil {
		return nil, at.Errorf("inline/config/communities", "%w", err)
	}
	switch values, literal := set.Values(); {
	case option == gen.VtpeRoutingPolicy_CommunityOption_UNSET:
		return nil, at.Errorf("config/options", "missing; want ADD, REMOVE or REPLACE")
	case option == gen.VtpeRoutingPolicy_CommunityOption_REMOVE:
		return &policy.CommunityChange{Remove: set}, nil
	case !literal:
		return nil, at.Errorf("config/options", "only REMOVE takes regular expressions")
	default:
		replace := option == gen.VtpeRoutingPolicy_CommunityOption_REPLACE
		return &policy.CommunityChange{RemoveAll: replace, Add: values}, nil
	}
}

// applied is apply-policy/config, wherever it lies.
type applied interface {
	GetImportPolicy() []string
	GetExportPolicy() []string
	GetDefaultImportPolicy() defaultPolicy
	GetDefaultExportPolicy() defaultPolicy
}

// readApplied returns nil for a direction of which nothing is said.
func (r *reader) readApplied(at Path, c applied, localAS uint32) (imports, exports *policy.Chain, err error) {
	at += "/apply-policy/config"
	imports, err = r.chain(at+"/import-policy", c.GetImportPolicy(), c.GetDefaultImportPolicy(), localAS)
	if err != nil {
		return nil, nil, err
	}
	exports, err = r.chain(at+"/export-policy", c.GetExportPolicy(), c.GetDefaultExportPolicy(), localAS)
	return imports, exports, err
}

func (r *reader) chain(at Path, names []string, otherwise defaultPolicy, localAS uint32) (c *policy.Chain, err error) {
	if len(names) > 0 || otherwise != gen.VtpeTypes_DefaultPolicyType_UNSET {
		c = &policy.Chain{Accept: otherwise == gen.VtpeTypes_DefaultPolicyType_ACCEPT_ROUTE}
	}
	for _, name := range names {
		statements, defined := r.policies[name]
		if !defined {
			return nil, at.Errorf("", "there is no policy definition %q", name)
		}
		for _, s := range statements {
			if s.Prepends != 0 && s.PrependAS == 0 {
				if localAS == 0 {
					return nil, at.Errorf("", "policy %q prepends our AS, and BGP has none", name)
				}
				s.PrependAS = localAS
			}
			c.Statements = append(c.Statements, s)
		}
	}
	return c, nil
}
