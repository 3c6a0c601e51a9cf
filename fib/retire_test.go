package fib

import (
	"sync/atomic"
	"testing"
	"time"
)

func TestAVTsFormerLabelsForwardUncountedForAWhile(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		unknown := func(why string, label uint32) {
			r.Helper()
			r.drops(why, "unknown-label", r.core, fromPeer(stack(0, 64, label), inbound[0].bytes()).frame())
		}
		r.SetVT(redTunnel, VT{LocalLabel: 110, RemoteLabel: remoteVT, LocalPair: true})
		r.SetVT(redTunnel, VT{LocalLabel: 120, RemoteLabel: remoteVT})
		r.redReceives(localVT)
		r.redReceives(110, redLabel)
		r.redReceives(111)
		r.drops("into another VRF", "wrong-vrf", r.core, fromPeer(stack(0, 64, 110, blueLabel), inbound[0].bytes()).frame())
		if got, _ := r.Counters(redTunnel); got.InPackets != 0 {
			r.Errorf("counted: %+v", got)
		}
		r.RetireVT(redTunnel)
		r.redReceives(120, redLabel)

		renamed := twoCustomers()
		renamed.VRFs[0].Name = "green"
		r.must(r.Configure(renamed))
		r.must(r.Configure(twoCustomers()))
		unknown("another VRF of the same name", 111)

		r.labels.retirement = time.Millisecond
		r.SetVT(redTunnel, VT{LocalLabel: 130})
		r.SetVT(redTunnel, VT{LocalLabel: 140})
		r.eventually("the label is freed", func() bool { return atomic.LoadUint64(&r.datapath.labels[130]) == 0 })
		unknown("after its time", 130)
	})
}
