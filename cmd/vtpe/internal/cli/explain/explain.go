package explain

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/state"
)

// Explanation is what would become of a packet. Its JSON is the output of --json.
type Explanation struct {
	VRF      string     `json:"vrf"`
	Address  netip.Addr `json:"address"`
	Outcome  string     `json:"outcome"`
	Reason   string     `json:"reason,omitempty"` // why it is dropped
	Summary  string     `json:"summary"`
	Route    *match     `json:"route,omitempty"`
	NextHops []nextHop  `json:"next-hops"`
	Unused   []unused   `json:"unused-routes"` // the likeliest to have been meant first
	Hints    []string   `json:"hints"`

	HostProblems []state.HostProblem `json:"host-problems"` // of the VRF, or of the route's PEs

	Drops []state.Drop `json:"drops"` // of the VRF so far, if this packet is dropped

	verdict string // the summary without its subject
}

// The outcomes.
const (
	forwarded = "FORWARDED"
	local     = "LOCAL"
	dropped   = "DROPPED"
	cutOff    = "CUT_OFF" // it has a way, on which a host problem stops all traffic or a part
)

type match struct {
	Prefix   netip.Prefix `json:"prefix"`
	Protocol string       `json:"origin-protocol"`
	From     string       `json:"origin-network-instance,omitempty"`
}

// lookup is one route lookup, with what has been read for it.
type lookup struct {
	*Explanation
	client       *client.Client
	transport    state.Transport
	vrf          state.VRF
	fromOtherVRF bool // another VRF has handed the packet over

	subnets  []state.Subnet
	route    *state.Route
	covering state.Prefixes // that are as long as the route's
	received []state.Received
}

// Explain follows a packet from a customer in a VRF to an address.
func Explain(ctx context.Context, c *client.Client, vrf string, address netip.Addr) (*Explanation, error) {
	if err := state.RequireVRF(ctx, c, vrf); err != nil {
		return nil, err
	}
	transport, err := state.ReadTransport(ctx, c)
	if err != nil {
		return nil, err
	}
	return (&lookup{client: c, transport: transport}).run(ctx, vrf, address)
}

func (q *lookup) run(ctx context.Context, vrf string, address netip.Addr) (*Explanation, error) {
	q.Explanation = &Explanation{
		VRF: vrf, Address: address,
		NextHops: []nextHop{}, Unused: []unused{}, Hints: []string{},
	}
	q.Drops, q.HostProblems = []state.Drop{}, []state.HostProblem{}
	if err := q.readVRF(ctx); err != nil {
		return nil, err
	}
	if q.handleUnrouted() {
		return q.Explanation, q.findHostProblems(ctx)
	}
	for _, step := range []func(context.Context) error{q.readRoutes, q.followNextHops, q.findUnused, q.findHints} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	q.conclude()
	if err := q.findHostProblems(ctx); err != nil {
		return nil, err
	}
	return q.Explanation, q.findDrops(ctx)
}

func (q *lookup) readVRF(ctx context.Context) error {
	vrfs, err := state.VRFs(ctx, q.client, q.VRF)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(vrfs, func(v state.VRF) bool { return v.Name == q.VRF })
	if i < 0 {
		return fmt.Errorf("VRF %q has just been removed", q.VRF)
	}
	q.vrf = vrfs[i]
	q.subnets, err = state.Subnets(ctx, q.client, &q.vrf)
	return err
}

// unroutable is what has link scope in fib/bpf/packet.h.
var unroutable = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("224.0.0.0/4"),
	netip.MustParsePrefix("255.255.255.255/32"),
	netip.MustParsePrefix("::/32"), netip.MustParsePrefix("fe80::/10"), netip.MustParsePrefix("ff00::/8"),
}

// handleUnrouted deals with the addresses that no route is asked about.
func (q *lookup) handleUnrouted() bool {
	for _, s := range q.subnets {
		if s.Address.Addr() == q.Address && s.Status == "UP" {
			q.setOutcome(local, "", "is this PE's own address on interface %s, and is not forwarded", s.Interface)
			return true
		}
	}
	if slices.ContainsFunc(unroutable, func(p netip.Prefix) bool { return p.Contains(q.Address) }) {
		q.setOutcome(dropped, "NOT_ROUTABLE",
			"is dropped: multicast, broadcast and addresses of one link or host are never forwarded")
		return true
	}
	return false
}

func (q *lookup) readRoutes(ctx context.Context) error {
	q.covering = state.Covering(q.Address, 0)
	routes, err := state.Routes(ctx, q.client, q.VRF, q.covering)
	if err != nil {
		return err
	}
	if len(routes) > 0 {
		r := slices.MaxFunc(routes, func(a, b state.Route) int { return a.Prefix.Bits() - b.Prefix.Bits() })
		q.route, q.Route = &r, &match{r.Prefix, r.Protocol, r.From}
		q.covering = state.Covering(q.Address, r.Prefix.Bits())
	}
	q.received, err = state.ReceivedRoutes(ctx, q.client, "", q.covering, func(*state.Received) bool { return true })
	return err
}

func (q *lookup) setOutcome(outcome, reason, format string, args ...any) {
	q.Outcome, q.Reason, q.verdict = outcome, reason, fmt.Sprintf(format, args...)
	q.Summary = fmt.Sprintf("%s in %s %s.", q.Address, q.VRF, q.verdict)
}

func (q *lookup) conclude() {
	used := slices.DeleteFunc(slices.Clone(q.NextHops), func(h nextHop) bool { return !h.Used })
	switch {
	case q.route == nil && len(q.Unused) > 0:
		q.setOutcome(dropped, q.Unused[0].Reason, "is dropped: %s", reasonTexts[q.Unused[0].Reason])
	case q.route == nil:
		q.setOutcome(dropped, "NO_ROUTE", "is dropped: there is no route to it, and no neighbor has sent one")
	case len(q.NextHops) == 0:
		q.setOutcome(dropped, "DROP_ROUTE", "is dropped by the static route %s, whose next hop is DROP", q.route.Prefix)
	case len(q.transport.Drops) == 0:
		q.setOutcome(dropped, "NO_FORWARDING_PLANE",
			"has a route, but the daemon runs with --no-fib and forwards nothing")
	case len(used) == 0:
		q.setOutcome(dropped, q.NextHops[0].Problem, "is dropped: %s", reasonTexts[q.NextHops[0].Problem])
	case len(used) > 1:
		q.setOutcome(forwarded, "", "goes to one of %d equally good next hops, chosen by a hash", len(used))
	case used[0].Then != nil:
		then := used[0].Then
		q.setOutcome(then.Outcome, then.Reason, "goes %s, where it %s", used[0].destination(), then.verdict)
	case used[0].Steered:
		q.setOutcome(forwarded, "", "is steered %s", used[0].destination())
	default:
		q.setOutcome(forwarded, "", "goes %s", used[0].destination())
	}
}

// reasonTexts have each reason in a few words.
var reasonTexts = map[string]string{
	noMatchingTarget:         "no matching route target",
	oneWayMembership:         "one-way membership",
	interfaceDown:            "its interface is down",
	notConnected:             "the next hop is in no connected subnet",
	"NEXT_HOP_UNREACHABLE":   "next hop unreachable",
	"WAITING_FOR_LABEL":      "waiting for a VT label",
	"REJECTED_VRF_POLICY":    "the VRF's import policy rejects the route",
	"REJECTED_IMPORT_POLICY": "the neighbor's import policy rejects the route",
	"INVALID_AS_LOOP":        "the route has been through our AS",
	"INVALID_CLUSTER_LOOP":   "the route has been through our cluster",
	"OWN_NEXT_HOP":           "the route's next hop is this PE",
	notBest:                  "a better route has the prefix",
	noTunnel:                 "no tunnel can be sent to the PE",
	secondLookup:             "a packet passes from one VRF to another only once",
}
