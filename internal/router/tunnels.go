package router

import (
	"log/slog"
	"maps"
	"reflect"
	"sync"
	"time"

	"vtpe/bgp/vt"
	"vtpe/bgp/wire"
	"vtpe/fib"
	"vtpe/internal/model"
	"vtpe/internal/router/intent"
	"vtpe/pm"
	"vtpe/server"
)

// tunnels joins the labels that BGP agreed on with the VRF's configuration, and hands the
// result to the datapath and to measurement.
type tunnels struct {
	log     *slog.Logger
	changes *server.Changes
	fib     *fib.FIB    // nil without a forwarding plane
	monitor *pm.Monitor // likewise

	mu   sync.Mutex
	vrfs map[string]*vrfTunnels
}

type vrfTunnels struct {
	config   *intent.VT
	disabled bool // and its tunnels are about to go
	tunnels  map[fib.TunnelKey]tunnel
}

type tunnel struct {
	fib.VT
	lost    vt.Reason
	changed time.Time
}

func (t tunnel) status() string {
	switch {
	case t.lost != 0:
		return "DOWN"
	case t.LocalLabel != 0 && t.RemoteLabel != 0:
		return "UP"
	case t.LocalLabel != 0 || t.RemoteLabel != 0:
		return "ONE_WAY"
	}
	return "DOWN"
}

// reason says why a tunnel is not UP, by its name in the model. It is empty for one that is.
func (t *tunnels) reason(key fib.TunnelKey, tun tunnel) string {
	switch {
	case tun.lost != 0 && t.fib != nil && !t.fib.Reachable(key.PE):
		return "NO_UNDERLAY_ROUTE"
	case tun.lost == vt.SessionDown:
		return "SESSION_DOWN"
	case tun.lost == vt.Withdrawn:
		return "WITHDRAWN"
	case tun.lost == vt.Restarting:
		return "RESTARTING"
	case tun.LocalLabel == 0:
		return "NO_LOCAL_LABEL"
	case tun.RemoteLabel == 0:
		return "NO_REMOTE_LABEL"
	}
	return ""
}

func (t tunnel) trafficDirection() string {
	switch {
	case t.LocalChannel:
		return "FORWARD"
	case t.RemoteChannel:
		return "BACKWARD"
	}
	return "BOTH"
}

func newTunnels(f *fib.FIB, log *slog.Logger, changes *server.Changes) *tunnels {
	t := &tunnels{log: log, changes: changes, fib: f, vrfs: map[string]*vrfTunnels{}}
	if f != nil {
		t.monitor = pm.New(pm.Options{Datapath: f, Changed: t.mark, Trouble: t.logTrouble, Alarm: t.logAlarm})
	}
	return t
}

func tunnelKey(k vt.Key) fib.TunnelKey {
	return fib.TunnelKey{VRF: k.VRF, PE: k.RemotePE, RD: uint64(k.RemoteRD)}
}

// tunnelKeys returns the keys along a tunnel's path.
func tunnelKeys(k fib.TunnelKey) []string {
	return []string{k.VRF, k.PE.String(), wire.RD(k.RD).String()}
}

func (t *tunnels) mark(k fib.TunnelKey) {
	if t.changes.Watched(model.Tunnel) {
		t.changes.Mark(model.Tunnel, tunnelKeys(k)...)
	}
}

// configure must come before BGP makes a new VRF's tunnels.
func (t *tunnels) configure(configs map[string]intent.VT) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for name, v := range t.vrfs {
		_, kept := configs[name]
		v.disabled = !kept
	}
	for name, c := range configs {
		v := t.vrfs[name]
		if v == nil {
			t.vrfs[name] = &vrfTunnels{config: &c, tunnels: map[fib.TunnelKey]tunnel{}}
		} else if !reflect.DeepEqual(v.config, &c) {
			v.config = &c
			for key, tun := range v.tunnels {
				t.program(key, tun, v.config)
			}
		}
	}
}

// forgetDisabled must come after BGP has deleted those VRFs' tunnels.
func (t *tunnels) forgetDisabled() {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.vrfs, func(_ string, v *vrfTunnels) bool { return v.disabled })
}

// SetTunnel implements vt.Observer.
func (t *tunnels) SetTunnel(agreed vt.Tunnel) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key, v := tunnelKey(agreed.Key), t.vrfs[agreed.VRF]
	tun := tunnel{VT: fib.VT{
		LocalLabel: agreed.LocalLabel, RemoteLabel: agreed.RemoteLabel,
		LocalPair: agreed.LocalPair, RemotePair: agreed.RemotePair,
		LocalChannel: agreed.LocalChannel, RemoteChannel: agreed.RemoteChannel,
		Cumulative: agreed.Cumulative, Offers: offered(agreed.Offers),
	}, lost: agreed.Lost, changed: time.Now()}
	if old, ok := v.tunnels[key]; ok && old.status() == tun.status() {
		tun.changed = old.changed
	}
	t.program(key, tun, v.config)
	if t.fib != nil {
		t.fib.SetNote(key, noteOf(&agreed))
	}
	t.logStatus(key, v.tunnels[key], tun)
	v.tunnels[key] = tun
	t.changed(key)
}

// DeleteTunnel implements vt.Observer.
func (t *tunnels) DeleteTunnel(gone vt.Key) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key, v := tunnelKey(gone), t.vrfs[gone.VRF]
	t.logRemoval(key, v.tunnels[key])
	delete(v.tunnels, key)
	if t.fib != nil {
		t.monitor.Delete(key)
		if v.disabled {
			t.fib.RetireVT(key)
		} else {
			t.fib.DeleteVT(key)
		}
	}
	t.changed(key)
}

func (t *tunnels) changed(key fib.TunnelKey) {
	t.mark(key)
	t.changes.Mark(model.Transport) // labels-in-use
}

func (t *tunnels) program(key fib.TunnelKey, tun tunnel, c *intent.VT) {
	if t.fib == nil {
		return
	}
	tun.Replace = c.Replace
	t.fib.SetVT(key, tun.VT)
	if tun.lost != 0 && tun.lost != vt.Restarting {
		t.monitor.SetDown(key, tun.VT, &c.PM)
	} else {
		t.monitor.Set(key, tun.VT, &c.PM)
	}
}
