package bgptest

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"vtpe/bgp"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/vt"
)

// record stands where the datapath and the underlay would. It fails the test at
// any call that breaks the contract of l3vpn.Forwarder or vt.Observer.
type record struct {
	t testing.TB

	mu      sync.Mutex
	state   State
	issued  map[uint32]bool // every label that there has been
	events  []string
	log     []string
	changes int
	metrics map[netip.Addr]int
	asked   int
}

// State is what a datapath would hold.
type State struct {
	Labels  map[uint32]string
	Hops    map[uint32]bgp.Hop // of the labels that have one
	Routes  map[RouteKey][]l3vpn.Via
	Tunnels map[vt.Key]vt.Tunnel
}

// RouteKey names a route in a VRF.
type RouteKey struct {
	VRF    string
	Prefix netip.Prefix
}

// Unreachable is the metric of a next hop that has none.
const Unreachable = -1

func newRecord(t testing.TB) *record {
	return &record{
		t:       t,
		state:   State{map[uint32]string{}, map[uint32]bgp.Hop{}, map[RouteKey][]l3vpn.Via{}, map[vt.Key]vt.Tunnel{}},
		issued:  map[uint32]bool{},
		metrics: map[netip.Addr]int{},
	}
}

func (r *record) lock() (unlock func()) {
	r.mu.Lock()
	return r.mu.Unlock
}

// note records an event, and fails the test if it should not have happened.
func (r *record) note(proper bool, format string, args ...any) {
	event := fmt.Sprintf(format, args...)
	r.events = append(r.events, event)
	if !proper {
		r.t.Errorf("needless or out of order: %s", event)
	}
}

func (r *record) issue(label uint32) {
	if r.issued[label] {
		r.t.Errorf("label %d is used a second time", label)
	}
	r.issued[label] = true
}

// Reissue lets a label be used once more.
func (r *record) Reissue(label uint32) {
	defer r.lock()()
	delete(r.issued, label)
}

// SetLabel implements l3vpn.Forwarder.
func (r *record) SetLabel(label uint32, vrf string, to bgp.Hop) {
	defer r.lock()()
	was, repointed := r.state.Labels[label]
	if !repointed {
		r.issue(label)
	}
	r.note(!repointed || was == vrf && r.state.Hops[label] != to, "+label %s", strings.TrimSpace(vrf+" "+hopText(to)))
	r.state.Labels[label], r.state.Hops[label] = vrf, to
	if to == (bgp.Hop{}) {
		delete(r.state.Hops, label)
	}
}

// DeleteLabel implements l3vpn.Forwarder.
func (r *record) DeleteLabel(label uint32) {
	defer r.lock()()
	vrf, ok := r.state.Labels[label]
	r.note(ok, "-label %s", vrf)
	delete(r.state.Labels, label)
	delete(r.state.Hops, label)
}

// SetRoute implements l3vpn.Forwarder.
func (r *record) SetRoute(vrf string, p netip.Prefix, vias []l3vpn.Via) {
	defer r.lock()()
	key := RouteKey{vrf, p}
	proper := len(vias) > 0 && !vias[0].Backup && !slices.Equal(r.state.Routes[key], vias)
	r.note(proper, "+route %s", routeText(key, vias))
	r.state.Routes[key] = vias
}

// DeleteRoute implements l3vpn.Forwarder.
func (r *record) DeleteRoute(vrf string, p netip.Prefix) {
	defer r.lock()()
	_, ok := r.state.Routes[RouteKey{vrf, p}]
	r.note(ok, "-route %s %v", vrf, p)
	delete(r.state.Routes, RouteKey{vrf, p})
}

// SetTunnel implements vt.Observer.
func (r *record) SetTunnel(t vt.Tunnel) {
	defer r.lock()()
	was := r.state.Tunnels[t.Key]
	if t.LocalLabel != 0 && t.LocalLabel != was.LocalLabel {
		r.issue(t.LocalLabel)
		if t.LocalPair {
			r.issue(t.LocalLabel + 1)
		}
	}
	r.note(t != was, "+tunnel %s", tunnelText(t))
	r.state.Tunnels[t.Key] = t
}

// DeleteTunnel implements vt.Observer.
func (r *record) DeleteTunnel(k vt.Key) {
	defer r.lock()()
	_, ok := r.state.Tunnels[k]
	r.note(ok, "-tunnel %s %v@%v", k.VRF, k.RemoteRD, k.RemotePE)
	delete(r.state.Tunnels, k)
}

// State returns a copy of what the datapath would hold.
func (r *record) State() State {
	defer r.lock()()
	return State{
		maps.Clone(r.state.Labels), maps.Clone(r.state.Hops), maps.Clone(r.state.Routes), maps.Clone(r.state.Tunnels),
	}
}

// Routes lists the routes, each as "red 10.0.0.0/24" and its ways: "65000:1@192.0.2.1",
// "192.0.2.9%port" or "in blue", with "over" before a prefix and "else" before a backup.
func (r *record) Routes() (list []string) {
	for key, via := range r.State().Routes {
		list = append(list, routeText(key, via))
	}
	slices.Sort(list)
	return list
}

// Tunnels lists the tunnels, each as "red 65000:1@192.0.2.1 in out": in if it
// has a local label, and out if it has a remote one. A label that is for
// measurement alone is in brackets. A tunnel that is lost ends with the reason.
func (r *record) Tunnels() (list []string) {
	for _, t := range r.State().Tunnels {
		list = append(list, tunnelText(t))
	}
	slices.Sort(list)
	return list
}

func routeText(key RouteKey, vias []l3vpn.Via) string {
	text := fmt.Sprint(key.VRF, " ", key.Prefix)
	for _, via := range vias {
		if via.Backup {
			text += " else"
		}
		switch {
		case via.PE.IsValid():
			text += fmt.Sprintf(" %v@%v", via.RD, via.PE)
		case via.VRF != "":
			text += " in " + via.VRF
		default:
			text += " " + hopText(via.Hop)
		}
		if via.Spread.IsValid() {
			text += " over " + via.Spread.String()
		}
	}
	return text
}

func hopText(h bgp.Hop) string {
	if h == (bgp.Hop{}) {
		return ""
	}
	return h.Gateway.String() + "%" + h.Port
}

func tunnelText(t vt.Tunnel) string {
	text := fmt.Sprintf("%s %v@%v", t.VRF, t.RemoteRD, t.RemotePE)
	label := func(name string, value uint32, channel bool) {
		switch {
		case value != 0 && channel:
			text += " (" + name + ")"
		case value != 0:
			text += " " + name
		}
	}
	label("in", t.LocalLabel, t.LocalChannel)
	label("out", t.RemoteLabel, t.RemoteChannel)
	lost := map[vt.Reason]string{
		vt.SessionDown: " session-down", vt.Withdrawn: " withdrawn", vt.Restarting: " restarting",
	}
	return text + lost[t.Lost]
}

// Events returns the calls to the datapath since it was last called.
func (r *record) Events() (events []string) {
	defer r.lock()()
	events, r.events = r.events, nil
	return events
}

// Logged returns the lines of the log that contain text.
func (r *record) Logged(text string) []string {
	defer r.lock()()
	return slices.DeleteFunc(slices.Clone(r.log), func(line string) bool { return !strings.Contains(line, text) })
}

type logWriter struct{ *record }

func (w logWriter) Write(line []byte) (int, error) {
	defer w.lock()()
	w.log = append(w.log, string(line))
	return len(line), nil
}

func (r *record) neighborChanged(string, netip.Addr) {
	defer r.lock()()
	r.changes++
}

// NeighborChanges counts the calls of Options.NeighborChanged.
func (r *record) NeighborChanges() int {
	defer r.lock()()
	return r.changes
}

// SetMetric sets the underlay's metric for host n; it begins as zero.
func (r *record) SetMetric(n, metric int) {
	defer r.lock()()
	r.metrics[Addr(n)] = metric
}

// Resolved counts the calls of Options.Resolve.
func (r *record) Resolved() int {
	defer r.lock()()
	return r.asked
}

func (r *record) resolve(addr netip.Addr) (uint32, bool) {
	defer r.lock()()
	r.asked++
	return uint32(max(0, r.metrics[addr])), r.metrics[addr] != Unreachable
}

// Want fails the test unless got is exactly want.
func Want(t testing.TB, got []string, want ...string) {
	t.Helper()
	if slices.Equal(got, want) {
		return
	}
	if len(got) > 20 { // show only where long lists differ
		got, want = slices.DeleteFunc(slices.Clone(got), func(line string) bool { return slices.Contains(want, line) }),
			slices.DeleteFunc(slices.Clone(want), func(line string) bool { return slices.Contains(got, line) })
	}
	t.Errorf("got\n\t%s\nwant\n\t%s", strings.Join(got, "\n\t"), strings.Join(want, "\n\t"))
}
