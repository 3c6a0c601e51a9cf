package state

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"strings"

	"vtpe/cmd/vtpe/internal/cli/client"
	"vtpe/cmd/vtpe/internal/cli/text"
	"vtpe/internal/model"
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
	CutOffBy   []string   `json:"cut-off-by"`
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

// DescribeProblems puts them into words, with the kinds of the host problems that cut the tunnel off.
func (t *Tunnel) DescribeProblems() string {
	words := text.Words(t.Problems...)
	return strings.Replace(words, "cut off", "cut off by "+strings.Join(t.CutOffBy, " and "), 1)
}

// counters count customers' traffic.
type counters struct {
	OutPackets *uint64 `json:"out-pkts,omitempty"`
	OutOctets  *uint64 `json:"out-octets,omitempty"`
	InPackets  *uint64 `json:"in-pkts,omitempty"`
	InOctets   *uint64 `json:"in-octets,omitempty"`
}

// TunnelKey picks tunnels. What is zero in it matches any.
type TunnelKey struct {
	VRF string
	PE  netip.Addr
	RD  string
}

func (k TunnelKey) path() client.Path {
	return instance(k.VRF).To(model.Tunnel, model.TunnelKeyRemotePE, text.IP(k.PE), model.TunnelKeyRemoteRD, k.RD)
}

// Tunnels returns the tunnels with all their measurements.
func Tunnels(ctx context.Context, c *client.Client, k TunnelKey) ([]Tunnel, error) {
	return tunnels(ctx, c, k.path())
}

// TunnelStates is Tunnels without loss and delay, which are most of the cost.
func TunnelStates(ctx context.Context, c *client.Client, k TunnelKey) ([]Tunnel, error) {
	return tunnels(ctx, c, k.path().At(model.TunnelState))
}

func tunnels(ctx context.Context, c *client.Client, path client.Path) (all []Tunnel, err error) {
	err = c.Read(ctx, func(e client.Entry) { all = append(all, tunnelOf(e)) }, path)
	slices.SortFunc(all, func(a, b Tunnel) int {
		return cmp.Or(text.CompareNatural(a.VRF, b.VRF), a.PE.Compare(b.PE), text.CompareNatural(a.RD, b.RD))
	})
	return all, err
}

func tunnelOf(e client.Entry) Tunnel {
	pe, _ := netip.ParseAddr(e.Key(model.Tunnel, model.TunnelKeyRemotePE))
	return Tunnel{
		VRF:         instanceOf(e),
		PE:          pe,
		RD:          e.Key(model.Tunnel, model.TunnelKeyRemoteRD),
		Status:      e.Text(model.TunnelOperStatus),
		LastChange:  e.Uint(model.TunnelLastChange),
		Problems:    tunnelProblems(e),
		CutOffBy:    e.Texts(model.TunnelCutOffByKinds),
		Reason:      e.Text(model.TunnelReason),
		Direction:   e.Text(model.TunnelTrafficDirection),
		LocalLabel:  e.Uint(model.TunnelLocalLabel),
		LocalPair:   e.Is(model.TunnelLocalLabelPair),
		RemoteLabel: e.Uint(model.TunnelRemoteLabel),
		RemotePair:  e.Is(model.TunnelRemoteLabelPair),
		counters: counters{
			OutPackets: e.Uint(model.TunnelCountersOutPkts),
			OutOctets:  e.Uint(model.TunnelCountersOutOctets),
			InPackets:  e.Uint(model.TunnelCountersInPkts),
			InOctets:   e.Uint(model.TunnelCountersInOctets),
		},

		ForwardSent:  e.Uint(model.TunnelLossForwardSentPkts),
		BackwardSent: e.Uint(model.TunnelLossBackwardSentPkts),
		ForwardLost:  e.Uint(model.TunnelLossForwardLostPkts),
		BackwardLost: e.Uint(model.TunnelLossBackwardLostPkts),
		ForwardPPM:   e.Uint(model.TunnelLossForwardPPM),
		BackwardPPM:  e.Uint(model.TunnelLossBackwardPPM),
		Method:       e.Text(model.TunnelLossMethod),

		ForwardUnsettled:    e.Uint(model.TunnelLossForwardUnsettledPkts),
		ForwardUnaccounted:  e.Uint(model.TunnelLossForwardUnaccountedPkts),
		ForwardSurplus:      e.Uint(model.TunnelLossForwardSurplusPkts),
		BackwardUnsettled:   e.Uint(model.TunnelLossBackwardUnsettledPkts),
		BackwardUnaccounted: e.Uint(model.TunnelLossBackwardUnaccountedPkts),
		BackwardSurplus:     e.Uint(model.TunnelLossBackwardSurplusPkts),

		Available:          e.Bool(model.TunnelAvailabilityAvailable),
		AvailableSeconds:   e.Uint(model.TunnelAvailabilityAvailableSeconds),
		UnavailableSeconds: e.Uint(model.TunnelAvailabilityUnavailableSeconds),

		Delay:         e.Uint(model.TunnelDelayTwoWayNs),
		Jitter:        e.Uint(model.TunnelDelayJitterNs),
		DelayMin:      e.Uint(model.TunnelDelayTwoWayMinNs),
		DelayMean:     e.Uint(model.TunnelDelayTwoWayMeanNs),
		DelayP99:      e.Uint(model.TunnelDelayTwoWayP99Ns),
		DelayMax:      e.Uint(model.TunnelDelayTwoWayMaxNs),
		ForwardDelay:  e.Int(model.TunnelDelayForwardNs),
		BackwardDelay: e.Int(model.TunnelDelayBackwardNs),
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
	if e.Is(model.TunnelCutOff) {
		problems = append(problems, "CUT_OFF")
	}
	available := e.Bool(model.TunnelAvailabilityAvailable)
	switch {
	case isFailure(e.Text(model.TunnelReason)):
		return append(problems, e.Text(model.TunnelReason))
	case !e.Is(model.TunnelUp):
		if e.Uint(model.TunnelLocalLabel) == nil {
			problems = append(problems, noLocalLabel)
		}
		if e.Uint(model.TunnelRemoteLabel) == nil {
			problems = append(problems, noRemoteLabel)
		}
		return problems
	case !e.Is(model.TunnelPMResponding) && e.Count(model.TunnelPMQueriesSent) > 1: // the first may be on its way
		problems = append(problems, notResponding)
	case available != nil && !*available:
		problems = append(problems, "UNAVAILABLE")
	}
	if e.Is(model.TunnelPMIntermittent) {
		problems = append(problems, "INTERMITTENT")
	}
	if e.Is(model.TunnelLossThresholdExceeded) {
		problems = append(problems, "LOSS_OVER_THRESHOLD")
	} else if e.Count(model.TunnelLossForwardPPM)+e.Count(model.TunnelLossBackwardPPM) > 0 {
		problems = append(problems, "LOSS")
	}
	if e.Is(model.TunnelDelayThresholdExceeded) {
		problems = append(problems, "DELAY_OVER_THRESHOLD")
	}
	return problems
}
