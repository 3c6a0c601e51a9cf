package fib

import (
	"bytes"
	"encoding/binary"
	"reflect"
	"sync/atomic"
	"testing"
	"time"
)

func TestAVTsFormerLabelsForwardUncountedForAWhile(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		unknown := func(why string, label uint32) {
			r.Helper()
			r.drops(why, "unknown-label", r.core, inTunnel(inbound[0], label))
		}
		r.SetVT(redTunnel, VT{LocalLabel: 110, RemoteLabel: remoteVT, LocalPair: true})
		r.SetVT(redTunnel, VT{LocalLabel: 120, RemoteLabel: remoteVT})
		r.redReceives(localVT)
		r.redReceives(110, redLabel)
		r.redReceives(111)
		r.drops("into another VRF", "wrong-vrf", r.core, inTunnel(inbound[0], 110, blueLabel))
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

		r.labels.Retirement = time.Millisecond
		r.SetVT(redTunnel, VT{LocalLabel: 130})
		r.SetVT(redTunnel, VT{LocalLabel: 140})
		r.awaitFreed(130)
		unknown("after its time", 130)
	})
}

func (r *rig) awaitFreed(label uint32) {
	r.Helper()
	r.eventually("the label is freed", func() bool { return atomic.LoadUint64(&r.datapath.Shared.Labels[label]) == 0 })
}

// restart leaves the new daemon before its Sweep.
func (r *rig) restart() {
	r.Helper()
	r.Close()
	r.open()
	r.must(r.Configure(twoCustomers()))
}

func (r *rig) hasCounted(when string, key TunnelKey, out, in uint64) {
	r.Helper()
	if got, ok := r.Counters(key); !ok || got.OutPackets != out || got.InPackets != in {
		r.Errorf("%s: got %+v (%t), want %d packets out and %d in", when, got, ok, out, in)
	}
}

// redSends checks the labels under which one packet leaves.
func (r *rig) redSends(labels ...uint32) {
	r.Helper()
	r.red.send(outbound[0].frame())
	r.core.expect("from red", toPeer(0xb8, stack(5, 63, labels...), outbound[0].withTTL(63).bytes()).bytes())
}

func cumulative(local uint32) VT {
	return VT{LocalLabel: local, RemoteLabel: remoteVT, Cumulative: true}
}

func TestAReplacedLabelOfACumulativeVTGoesOnCounting(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.redReceives(localVT)
		r.SetVT(redTunnel, cumulative(110))
		r.redReceives(localVT)
		r.redReceives(110)
		r.hasCounted("after the change", redTunnel, 0, 3)

		r.restart()
		if vts, _ := r.Inherited(); vts[redTunnel].LocalLabel != 110 {
			r.Errorf("inherited %+v", vts)
		}
		r.redReceives(localVT)
		r.SetVT(redTunnel, cumulative(110))
		r.Sweep()
		r.redReceives(localVT)
		r.hasCounted("after a takeover", redTunnel, 0, 5)
	})
}

func TestAReplacedLabelNeverCountsForTheNextTunnelWithItsID(t *testing.T) {
	for name, end := range map[string]func(*rig){
		"deleted":              func(r *rig) { r.DeleteVT(redTunnel) },
		"retired":              func(r *rig) { r.RetireVT(redTunnel) },
		"inherited":            func(r *rig) { r.restart(); r.DeleteVT(redTunnel); r.Sweep() },
		"swept":                func(r *rig) { r.restart(); r.Sweep() },
		"swept-without-labels": func(r *rig) { r.SetVT(redTunnel, VT{}); r.restart(); r.Sweep() },
	} {
		t.Run(name, func(t *testing.T) {
			isolated(t, func(r *rig) {
				r.capacity.Tunnels = 1
				r.open()
				r.must(r.Configure(twoCustomers()))
				r.SetVT(redTunnel, VT{LocalLabel: 110, Cumulative: true})
				r.SetVT(redTunnel, VT{LocalLabel: 120, Cumulative: true})
				end(r)

				r.SetVT(otherTunnel, cumulative(130))
				r.redReceives(110)
				r.redReceives(130)
				r.hasCounted("the next tunnel", otherTunnel, 0, 1)
			})
		})
	}
}

func TestALabelThatHasGoneToAnotherTunnelIsNoLongerOurs(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.labels.Retirement = time.Millisecond
		r.SetVT(redTunnel, cumulative(110))
		r.awaitFreed(localVT)

		r.labels.Retirement = time.Hour
		r.SetVT(otherTunnel, cumulative(localVT))
		r.SetVT(otherTunnel, cumulative(120))
		r.DeleteVT(redTunnel)
		r.redReceives(localVT)
		r.hasCounted("its new tunnel", otherTunnel, 0, 1)
	})
}

func TestARemoteLabelThatReturnsKeepsItsCounters(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		// messageCounts checks the count that the peer is told.
		messageCounts := func(when string, want uint64) {
			r.Helper()
			r.must(r.Send(Departure{Tunnel: redTunnel, Message: make([]byte, 12), CountAt: 4}))
			if got := binary.BigEndian.Uint64(r.core.next()[36:]); got != want {
				r.Errorf("%s: a message counts %d packets, want %d", when, got, want)
			}
		}
		r.redSends(remoteVT, remoteVPN)
		for i, meanwhile := range []func(){func() {}, r.restart} {
			r.SetVT(redTunnel, VT{LocalLabel: localVT})
			r.redSends(remoteVPN)
			meanwhile()
			r.SetVT(redTunnel, VT{LocalLabel: localVT, RemoteLabel: remoteVT})
			r.redSends(remoteVT, remoteVPN)
			messageCounts("back", uint64(2+i))
		}

		r.SetVT(redTunnel, VT{LocalLabel: localVT, RemoteLabel: 6000})
		r.redSends(6000, remoteVPN)
		messageCounts("a new label", 1)
		if got, _ := r.LabelCounters(redTunnel); got.Out != [2]uint64{4} || got.PastOut != [2]uint64{3} {
			r.Errorf("by label: %+v", got)
		}
	})
}

func TestChannelLabelsCarryMessagesAndNoCustomersPacket(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		vt := VT{LocalLabel: localVT, RemoteLabel: remoteVT, LocalChannel: true, RemoteChannel: true, Replace: true}
		message := []byte{0x10, 0, 0, 0x0a}
		for _, before := range []func(){func() {}, r.restart} {
			before()
			r.SetVT(redTunnel, vt)
			r.redSends(remoteVPN)
			r.drops("alone", "not-permitted", r.core, inTunnel(inbound[0], localVT))
			r.drops("above a VPN label", "not-permitted", r.core, inTunnel(inbound[0], localVT, redLabel))

			r.must(r.Send(Departure{Tunnel: redTunnel, Message: message}))
			labels := []byte{0x01, 0x38, 0x90, 0xff, 0x00, 0x00, 0xd1, 0x01} // remoteVT and the GAL
			r.core.expect("our message", toPeer(0, labels, message).bytes())
			r.core.send(fromPeer(stack(0, 1, localVT, 13), message).frame())
			if in, err := r.Receive(); err != nil || in.Tunnel != redTunnel || !bytes.Equal(in.Message, message) {
				r.Errorf("received %+v, %v", in, err)
			}
		}

		r.SetVT(redTunnel, VT{LocalLabel: localVT, RemoteLabel: remoteVT})
		r.redSends(remoteVT, remoteVPN)
		r.redReceives(localVT)
	})
}

func TestNotesAndRecordsOutliveTheDaemonButNotTheVT(t *testing.T) {
	padded := func(text string, size int) []byte { return append([]byte(text), make([]byte, size-len(text))...) }
	isolated(t, func(r *rig) {
		r.start()
		vt := VT{LocalLabel: localVT, RemoteLabel: remoteVT}
		r.SetNote(redTunnel, []byte("an earlier note"))
		r.SetNote(redTunnel, []byte("note"))
		r.SetRecord(redTunnel, []byte("record"))
		for range 2 {
			r.restart()
			want := []Note{{Tunnel: redTunnel, Bytes: padded("note", 64)}}
			if got := r.InheritedNotes(); !reflect.DeepEqual(got, want) {
				r.Errorf("inherited notes: %v", got)
			}
			r.SetVT(redTunnel, vt)
			r.Sweep()
			if got := r.Record(redTunnel); !bytes.Equal(got, padded("record", 320)) {
				r.Errorf("the record: %q", got)
			}
			if got := r.InheritedNotes(); got != nil {
				r.Errorf("notes after the sweep: %v", got)
			}
		}

		r.redSite(Via{PE: theirPE, RD: 7, Label: remoteVPN}) // so that the tunnel keeps its entry
		r.DeleteVT(redTunnel)
		r.restart()
		r.SetVT(redTunnel, vt)
		if notes, record := r.InheritedNotes(), r.Record(redTunnel); notes != nil || record != nil {
			r.Errorf("left of a deleted VT: notes %v, record %q", notes, record)
		}
	})
}

func TestAMessageLeavesOnlyOnTheLabelThatItWasWrittenFor(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.SetVT(redTunnel, VT{LocalLabel: localVT, RemoteLabel: 6000})
		if err := r.Send(Departure{Tunnel: redTunnel, Message: []byte{1}, Label: remoteVT}); err == nil {
			r.Error("a message for the old label was accepted")
		}
		r.must(r.Send(Departure{Tunnel: redTunnel, Message: []byte{2}, Label: 6000}))
		if got := r.core.next(); binary.BigEndian.Uint32(got[24:])>>12 != 6000 || got[32] != 2 {
			r.Errorf("the first message to leave: %x", got)
		}
	})
}
