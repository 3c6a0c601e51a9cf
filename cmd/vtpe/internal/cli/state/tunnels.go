package state

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
)

// Tunnel is a VT. Forward is from the local VRF to the remote one.
type Tunnel struct {
	VRF        string     `json:"vrf"`
	PE         netip.Addr `json:"remote-pe"`
	RD         string     `json:"remote-rd"`
	Status     string     `json:"oper-status"`
	LastChange *uint64    `json:"last-change,omitempty"`
	Problems   []string   `json:"problems"`
	Reason     string     `json:"reason,omitempty"`
	Direction  string     `json:"traffic-direction,omitempty"`

	LocalLabel  *uint64 `json:"local-label,omitempty"`
	RemoteLabel *uint64 `json:"remote-label,omitempty"`
	LocalPair   bool    `json:"local-label-pair"`
	RemotePair  bool    `json:"remote-label-pair"`
	counters

	ForwardSent  *uint64 `json:"forward-sent-pkts,omitempty"`
	ForwardLost  *uint64 `json:"forward-lost-pkts,omitempty"`
	ForwardPPM   *uint64 `json:"forward-ppm,omitempty"`
	BackwardSent *uint64 `json:"backward-sent-pkts,omitempty"`
	BackwardLost *uint64 `json:"backward-lost-pkts,omitempty"`
	BackwardPPM  *uint64 `json:"backward-ppm,omitempty"`
	Method       string  `json:"loss-method,omitempty"`

	ForwardUnsettled    *uint64 `json:"forward-unsettled-pkts,omitempty"`
	ForwardUnaccounted  *uint64 `json:"forward-unaccounted-pkts,omitempty"`
	ForwardSurplus      *uint64 `json:"forward-surplus-pkts,omitempty"`
	BackwardUnsettled   *uint64 `json:"backward-unsettled-pkts,omitempty"`
	BackwardUnaccounted *uint64 `json:"backward-unaccounted-pkts,omitempty"`
	BackwardSurplus     *uint64 `json:"backward-surplus-pkts,omitempty"`

	Available          *bool   `json:"available,omitempty"`
	AvailableSeconds   *uint64 `json:"available-seconds,omitempty"`
	UnavailableSeconds *uint64 `json:"unavailable-seconds,omitempty"`

	Delay         *uint64 `json:"two-way-ns,omitempty"`
	DelayMin      *uint64 `json:"two-way-min-ns,omitempty"`
	DelayMean     *uint64 `json:"two-way-mean-ns,omitempty"`
	DelayP99      *uint64 `json:"two-way-p99-ns,omitempty"`
	DelayMax      *uint64 `json:"two-way-max-ns,omitempty"`
	Jitter        *uint64 `json:"jitter-ns,omitempty"`
	ForwardDelay  *int64  `json:"forward-ns,omitempty"`
	BackwardDelay *int64  `json:"backward-ns,omitempty"`
}

// Failed reports whether the tunnel has been lost to a failure, and is not just short of a label.
func (t *Tunnel) Failed() bool { return isFailure(t.Reason) }

func isFailure(reason string) bool {
	return reason != "" && reason != noLocalLabel && reason != noRemoteLabel
}

// Stalled reports whether nothing is being settled, so that the totals of loss may fall short.
func (t *Tunnel) Stalled() bool {
	return t.Status != "UP" || slices.Contains(t.Problems, notResponding)
}

// counters count customers' traffic.
type counters struct {
	OutPackets *uint64 `json:"out-pkts,omitempty"`
	OutOctets  *uint64 `json:"out-octets,omitempty"`
	InPackets  *uint64 `json:"in-pkts,omitempty"`
	InOctets   *uint64 `json:"in-octets,omitempty"`
}

func countersOf(e client.Entry) counters {
	return counters{
		e.Uint("state/counters/out-pkts"), e.Uint("state/counters/out-octets"),
		e.Uint("state/counters/in-pkts"), e.Uint("state/counters/in-octets"),
	}
}

// TunnelKey picks tunnels. What is zero in it matches any.
type TunnelKey struct {
	VRF string
	PE  netip.Addr
	RD  string
}

func (k TunnelKey) path() client.Path {
	return instance(k.VRF).To("vt/tunnels/tunnel", "remote-pe", text.IP(k.PE), "remote-rd", k.RD)
}

// Tunnels returns the tunnels with all their measurements.
func Tunnels(ctx context.Context, c *client.Client, k TunnelKey) ([]Tunnel, error) {
	return tunnels(ctx, c, k.path())
}

// TunnelStates is Tunnels without loss and delay, which are most of the cost.
func TunnelStates(ctx context.Context, c *client.Client, k TunnelKey) ([]Tunnel, error) {
	return tunnels(ctx, c, k.path().To("state"))
}

func tunnels(ctx context.Context, c *client.Client, path client.Path) (all []Tunnel, err error) {
	err = c.Read(ctx, func(e client.Entry) { all = append(all, tunnelOf(e)) }, path)
	slices.SortFunc(all, func(a, b Tunnel) int {
		return cmp.Or(text.Natural(a.VRF, b.VRF), a.PE.Compare(b.PE), text.Natural(a.RD, b.RD))
	})
	return all, err
}

func tunnelOf(e client.Entry) Tunnel {
	pe, _ := netip.ParseAddr(e.Key("tunnel", "remote-pe"))
	return Tunnel{
		VRF: instanceOf(e), PE: pe, RD: e.Key("tunnel", "remote-rd"),
		Status: e.Text("state/oper-status"), LastChange: e.Uint("state/last-change"), Problems: tunnelProblems(e),
		Reason: e.Text("state/reason"), Direction: e.Text("state/traffic-direction"),
		LocalLabel: e.Uint("state/local-label"), LocalPair: e.Is("state/local-label-pair"),
		RemoteLabel: e.Uint("state/remote-label"), RemotePair: e.Is("state/remote-label-pair"),
		counters: countersOf(e),

		ForwardSent: e.Uint("loss/state/forward-sent-pkts"), BackwardSent: e.Uint("loss/state/backward-sent-pkts"),
		ForwardLost: e.Uint("loss/state/forward-lost-pkts"), BackwardLost: e.Uint("loss/state/backward-lost-pkts"),
		ForwardPPM: e.Uint("loss/state/forward-ppm"), BackwardPPM: e.Uint("loss/state/backward-ppm"),
		Method: e.Text("loss/state/method"),

		ForwardUnsettled:    e.Uint("loss/state/forward-unsettled-pkts"),
		ForwardUnaccounted:  e.Uint("loss/state/forward-unaccounted-pkts"),
		ForwardSurplus:      e.Uint("loss/state/forward-surplus-pkts"),
		BackwardUnsettled:   e.Uint("loss/state/backward-unsettled-pkts"),
		BackwardUnaccounted: e.Uint("loss/state/backward-unaccounted-pkts"),
		BackwardSurplus:     e.Uint("loss/state/backward-surplus-pkts"),

		Available:          e.Bool("availability/state/available"),
		AvailableSeconds:   e.Uint("availability/state/available-seconds"),
		UnavailableSeconds: e.Uint("availability/state/unavailable-seconds"),

		Delay: e.Uint("delay/state/two-way-ns"), Jitter: e.Uint("delay/state/jitter-ns"),
		DelayMin: e.Uint("delay/state/two-way-min-ns"), DelayMean: e.Uint("delay/state/two-way-mean-ns"),
		DelayP99: e.Uint("delay/state/two-way-p99-ns"), DelayMax: e.Uint("delay/state/two-way-max-ns"),
		ForwardDelay: e.Int("delay/state/forward-ns"), BackwardDelay: e.Int("delay/state/backward-ns"),
	}
}

// The problems that other code asks about.
const (
	noLocalLabel  = "NO_LOCAL_LABEL"
	noRemoteLabel = "NO_REMOTE_LABEL"
	notResponding = "NOT_RESPONDING"
)

func tunnelProblems(e client.Entry) []string {
	problems := []string{}
	available := e.Bool("availability/state/available")
	switch {
	case isFailure(e.Text("state/reason")):
		return append(problems, e.Text("state/reason"))
	case !e.Is("state/up"):
		if e.Uint("state/local-label") == nil {
			problems = append(problems, noLocalLabel)
		}
		if e.Uint("state/remote-label") == nil {
			problems = append(problems, noRemoteLabel)
		}
		return problems
	case !e.Is("pm/state/responding") && e.Count("pm/state/queries-sent") > 1: // the first may be on its way
		problems = append(problems, notResponding)
	case available != nil && !*available:
		problems = append(problems, "UNAVAILABLE")
	}
	if e.Is("pm/state/intermittent") {
		problems = append(problems, "INTERMITTENT")
	}
	if e.Is("loss/state/threshold-exceeded") {
		problems = append(problems, "LOSS_OVER_THRESHOLD")
	} else if e.Count("loss/state/forward-ppm")+e.Count("loss/state/backward-ppm") > 0 {
		problems = append(problems, "LOSS")
	}
	if e.Is("delay/state/threshold-exceeded") {
		problems = append(problems, "DELAY_OVER_THRESHOLD")
	}
	return problems
}
