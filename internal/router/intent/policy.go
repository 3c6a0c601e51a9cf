package intent

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"vtpe/gen"
	"vtpe/internal/policy"
)

type (
	defaultPolicy = gen.E_VtpeTypes_DefaultPolicyType
	statement     = gen.VtpeRoutingPolicy_RoutingPolicy_PolicyDefinitions_PolicyDefinition_Statements_Statement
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
		protocolAggregate: policy.Aggregate,
	}
)

func (r *reader) readPolicies() error {
	defined, err := readSets(r.root.GetRoutingPolicy().GetDefinedSets())
	if err != nil {
		return err
	}
	entries := value(r.root.GetRoutingPolicy().GetPolicyDefinitions()).PolicyDefinition
	for name := range entries {
		r.policies[name] = new(definition)
	}
	for name, entry := range sorted(entries) {
		d := r.policies[name]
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
			s, err := defined.readStatement(at, entry)
			if err != nil {
				return err
			}
			if callee := entry.Conditions.GetConfig().GetCallPolicy(); callee != "" {
				s.Call = &r.policies[callee].Subroutine
				d.calls = append(d.calls, call{at + "/conditions/config/call-policy", callee})
			}
			numbered[number] = s
		}
		for _, number := range slices.Sorted(maps.Keys(numbered)) {
			d.Statements = append(d.Statements, numbered[number])
		}
	}
	for name := range sorted(entries) {
		if err := r.checkCalls(name, nil); err != nil {
			return err
		}
	}
	return nil
}

func (d sets) readStatement(at Path, entry *statement) (s policy.Statement, err error) {
	conditions, actions := entry.Conditions, entry.Actions.BgpActions
	prefixes := conditions.MatchPrefixSet.Config
	communities := conditions.BgpConditions.MatchCommunitySet.Config
	extended := conditions.BgpConditions.GetMatchExtCommunitySet().GetConfig()
	large := conditions.BgpConditions.GetMatchLargeCommunitySet().GetConfig()
	paths := conditions.BgpConditions.MatchAsPathSet.Config
	s = policy.Statement{
		Protocol: installProtocols[conditions.GetConfig().GetInstallProtocolEq()],
		Prefixes: d.prefixes[prefixes.GetPrefixSet()], PrefixMatch: matches[prefixes.MatchSetOptions],
		Paths: d.paths[paths.GetAsPathSet()], PathMatch: matches[paths.MatchSetOptions],
		LocalPref: actions.Config.SetLocalPref,
		Result:    results[entry.Actions.Config.PolicyResult],

		Communities:         d.communities.sets[communities.GetCommunitySet()],
		ExtCommunities:      d.extCommunities.sets[extended.GetExtCommunitySet()],
		LargeCommunities:    d.largeCommunities.sets[large.GetLargeCommunitySet()],
		CommunityMatch:      matches[communities.MatchSetOptions],
		ExtCommunityMatch:   matches[extended.GetMatchSetOptions()],
		LargeCommunityMatch: matches[large.GetMatchSetOptions()],
	}
	switch {
	case s.PrefixMatch == policy.All:
		return s, at.Errorf("conditions/match-prefix-set/config/match-set-options",
			"a route has one prefix: want ANY or INVERT")
	case s.Prefixes == nil && s.PrefixMatch != policy.Any,
		s.Communities == nil && s.CommunityMatch != policy.Any,
		s.ExtCommunities == nil && s.ExtCommunityMatch != policy.Any,
		s.LargeCommunities == nil && s.LargeCommunityMatch != policy.Any,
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
	if s.NextHop, err = readSetNextHop(at, entry); err != nil {
		return s, err
	}
	err = d.readCommunityChanges(at, entry, &s)
	return s, err
}

// applied is apply-policy/config, wherever it lies.
type applied interface {
	GetImportPolicy() []string
	GetExportPolicy() []string
	GetDefaultImportPolicy() defaultPolicy
	GetDefaultExportPolicy() defaultPolicy
}

// readApplied returns nil for a direction of which nothing is said.
func (r *reader) readApplied(
	at Path, c applied, where attachPoint, localAS uint32,
) (imports, exports *policy.Chain, err error) {
	at += "/apply-policy/config"
	imports, err = r.chain(c.GetImportPolicy(), c.GetDefaultImportPolicy(), use{where, false, localAS})
	if err != nil {
		return nil, nil, at.Errorf("import-policy", "%w", err)
	}
	exports, err = r.chain(c.GetExportPolicy(), c.GetDefaultExportPolicy(), use{where, true, localAS})
	if err != nil {
		return nil, nil, at.Errorf("export-policy", "%w", err)
	}
	return imports, exports, nil
}

// use is what a chain of policies is built for.
type use struct {
	where   attachPoint
	export  bool
	localAS uint32
}

func (r *reader) chain(names []string, otherwise defaultPolicy, u use) (c *policy.Chain, err error) {
	if len(names) > 0 || otherwise != gen.VtpeTypes_DefaultPolicyType_UNSET {
		c = &policy.Chain{Accept: otherwise == gen.VtpeTypes_DefaultPolicyType_ACCEPT_ROUTE}
	}
	for _, name := range names {
		d := r.policies[name]
		if d == nil {
			return nil, fmt.Errorf("there is no policy definition %q", name)
		}
		for s := range (&policy.Chain{Statements: d.Statements}).All() {
			if err := u.where.checkNextHop(s.NextHop, u.export); err != nil {
				return nil, fmt.Errorf("policy %q: %w", name, err)
			}
			if s.Prepends != 0 && s.PrependAS == 0 {
				if u.localAS == 0 {
					return nil, fmt.Errorf("policy %q prepends our AS, and BGP has none", name)
				}
				c.AS = u.localAS
			}
		}
		c.Statements = append(c.Statements, d.Statements...)
	}
	return c, nil
}
