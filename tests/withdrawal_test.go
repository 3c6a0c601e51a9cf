package tests

import (
	"testing"

	"vtpe/internal/lab"
)

// A withdrawal follows a tunnel that the far end is about to withdraw.
type withdrawal struct {
	near, far *vrf
	watcher   *lab.Mirror
	labels    uint64 // in use at the near end
	label     uint32 // the near end's for the tunnel
	stream    *lab.Stream
	packet    []byte // of the stream, as if from the far site
}

func expectWithdrawal(near, far *vrf) *withdrawal {
	near.net.Helper()
	connect(near, far)
	d := &withdrawal{
		near: near, far: far,
		watcher: near.pe.watch(lab.AllTunnels), labels: near.pe.labelsInUse(), label: near.vtLabel(far),
	}
	stream, frame := near.capture(far)
	d.stream, d.packet = stream, backward(frame.Inner)
	far.pe.sendLabeled(near.pe, 1, d.packet, d.label)
	near.awaitArrivals(stream, 1) // the label works for now
	return d
}

// awaitGone checks that the tunnel goes, with its label and the routes through it.
func (d *withdrawal) awaitGone() {
	near, far := d.near, d.far
	near.net.Helper()
	near.net.awaitDelete(d.watcher, near.tunnel(far))
	near.awaitTunnels()
	near.pe.await("/transport/state", want{"labels-in-use": d.labels - vtLabels})
	for i := range uint32(vtLabels) {
		near.pe.drops("unknown-label", 20, func() { far.pe.sendLabeled(near.pe, 20, d.packet, d.label+i) })
	}
	near.awaitArrivals(d.stream, 1)
	near.awaitNoRoute(far)
}

// awaitBack checks that the tunnel comes back, on another label while the old one is in hold-down.
func (d *withdrawal) awaitBack() {
	near, far := d.near, d.far
	near.net.Helper()
	connect(near, far)
	near.pe.await("/transport/state", want{"labels-in-use": d.labels})
	if near.vtLabel(far) == d.label {
		near.net.Errorf("label %d was reused at once", d.label)
	}
	near.lose(far, near.pe.Out, lab.IPv4, 50, 3)
	awaitLoss(near, far, 3, 0)
}

// checkUnchanged returns a check that a tunnel and its session have not changed since now.
func checkUnchanged(a, b *vrf) func() {
	a.net.Helper()
	connect(a, b)
	session := lab.NeighborPath(b.pe.Address) + "/state"
	transitions, before := a.pe.number(session, "established-transitions"), a.pe.read(a.tunnel(b))
	return func() {
		a.net.Helper()
		a.deliver(b, lab.IPv4, 50, lab.Shape{})
		a.await(b, want{
			localLabel:          before[localLabel],
			remoteLabel:         before[remoteLabel],
			"state/last-change": before["state/last-change"],
		})
		a.pe.await(session, want{"established-transitions": transitions})
	}
}

func TestARouteTargetEditWithdrawsTheTunnel(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	blue1, blue2 := blue(a, b)
	n.start()
	checkBlue := checkUnchanged(blue1, blue2)
	d := expectWithdrawal(a, b)
	watcher, labels := b.pe.watch(lab.AllTunnels), b.pe.labelsInUse()

	b.pe.set(lab.Replace(b.path()+"/inter-instance-policies/import-export-policy/config",
		lab.Object{"import-route-target": []string{"65000:99"}, "export-route-target": []string{"65000:99"}}))
	d.awaitGone()
	n.awaitDelete(watcher, b.tunnel(a))
	b.pe.await("/transport/state", want{"labels-in-use": labels - vtLabels})
	b.awaitNoRoute(a)

	b.pe.apply()
	d.awaitBack()
	checkBlue()
}

func TestDeletingAVRFWithdrawsTheTunnel(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	blue1, blue2 := blue(a, b)
	n.start()
	checkBlue := checkUnchanged(blue1, blue2)
	d := expectWithdrawal(a, b)
	watcher, labels := b.pe.watch(lab.AllTunnels), b.pe.labelsInUse()
	old := []uint32{b.vtLabel(a), b.vpnLabel()}

	b.pe.set(lab.Delete(b.path()))
	d.awaitGone()
	n.awaitDelete(watcher, b.tunnel(a))
	b.pe.await("/transport/state", want{"labels-in-use": labels - vtLabels - 1})
	for _, label := range old {
		b.pe.drops("unknown-label", 20, func() { a.pe.sendLabeled(b.pe, 20, backward(d.packet), label) })
	}

	b.pe.apply()
	d.awaitBack()
	checkBlue()
}

func TestALostSessionTakesTheTunnelOnlyWhenRetentionEnds(t *testing.T) {
	for name, test := range map[string]struct{ lose, mend func(near, far *node) }{
		"shut down": {
			func(near, far *node) { far.set(lab.Update(lab.NeighborPath(near.Address)+"/config/enabled", false)) },
			func(near, far *node) { far.set(lab.Update(lab.NeighborPath(near.Address)+"/config/enabled", true)) },
		},
		"daemon killed": {
			func(_, far *node) { far.kill() },
			func(_, far *node) { far.start() },
		},
		"hold timer": {
			func(near, _ *node) {
				near.In.Drop(isUnderlay)
			},
			func(near, _ *node) { near.In.Drop(nil) },
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t)
			a, b := n.red(lab.Relayed)
			a.pe.start()
			a.pe.set(lab.Replace("/", a.pe.config()),
				lab.Update(lab.NeighborPath(b.pe.Address)+"/timers/config",
					lab.Object{"hold-time": 6, "keepalive-interval": 1}))
			b.pe.start()
			b.pe.set(lab.Replace("/", b.pe.config()), lab.Update(gracefulRestart+"/enabled", false))
			d := expectWithdrawal(a, b)

			test.lose(a.pe, b.pe)
			a.await(b, want{operStatus: "DOWN", reason: "SESSION_DOWN", localLabel: int(d.label), remoteLabel: nil})
			a.awaitNoRoute(b)
			a.pe.set(lab.Update(a.path()+retention, 1))
			d.awaitGone()
			test.mend(a.pe, b.pe)
			d.awaitBack()
		})
	}
}
