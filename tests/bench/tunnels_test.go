package bench

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

const streamInterval = 10 * time.Second

func BenchmarkTunnels(b *testing.B) {
	atBothSizes(b, 1000, func(b *testing.B, vrfs int) { measureTunnels(b, vrfs, 10, true) })
	if *slow {
		b.Run("tenfold", func(b *testing.B) { measureTunnels(b, 1000, 100, false) })
	}
}

// measureTunnels watches one of two PEs, which both query and both respond.
func measureTunnels(b *testing.B, vrfs, perVPN int, mustKeepUp bool) {
	m := newMesh(b, vrfs, perVPN)
	d, tunnels := m.start(b, 0), m.tunnels()
	cores := func(during time.Duration) float64 {
		began, before := time.Now(), cpuTime(b, d.Process)
		time.Sleep(during)
		return float64(cpuTime(b, d.Process)-before) / float64(time.Since(began))
	}
	settle(b, d.Process)
	idle, idleMemory := cores(time.Second), peakMemory(b, d.Process)

	m.start(b, 1)
	if mustKeepUp {
		m.awaitMeasured(b, func() int { return int(streamDelays(b, d, gnmi.SubscriptionList_ONCE).Load()) })
	} else {
		time.Sleep(2 * streamInterval) // it may never catch up; the row says how much was done
	}
	subscribed, delays := time.Now(), streamDelays(b, d, gnmi.SubscriptionList_STREAM)
	time.Sleep(time.Until(subscribed.Add(streamInterval * 9 / 10))) // so as to watch whole samples
	delaysBefore, sentBefore, began := delays.Load(), packetsSent(b, m.nodes[0]), time.Now()
	const intervals = 2
	busy := cores(intervals * streamInterval)

	// A query and a response leave for each tunnel each second.
	measured := float64(packetsSent(b, m.nodes[0])-sentBefore) / (2 * float64(tunnels) * time.Since(began).Seconds())
	streamed := float64(delays.Load()-delaysBefore) / float64(intervals*tunnels)
	size := fmt.Sprintf("%s VTs in %s VRFs", thousands(tunnels), thousands(vrfs))
	if min(measured, streamed) < 0.98 {
		if mustKeepUp {
			b.Fatalf("only %.0f%% of the measurement and %.0f%% of the streaming was done", 100*measured, 100*streamed)
		}
		size += fmt.Sprintf(", only %.0f%% measured and %.0f%% streamed", 100*measured, 100*streamed)
	}
	memory := peakMemory(b, d.Process)
	results.add(row{work: "Measure and stream", size: size, unit: "cores", ours: busy})
	results.add(row{work: "… peak memory", size: size, unit: "MB", ours: memory})
	results.add(row{work: "… idle, with no VT", size: thousands(vrfs) + " VRFs", unit: "cores", ours: idle})
	results.add(row{work: "… idle, peak memory", size: thousands(vrfs) + " VRFs", unit: "MB", ours: idleMemory})
}

func packetsSent(b *testing.B, n *lab.Node) uint64 {
	link, err := n.Netlink.LinkByName(lab.CoreInterface)
	rig.Must(b, err)
	return link.Attrs().Statistics.TxPackets
}

// streamDelays subscribes to every leaf of every tunnel, and counts the two-way
// delays that come. It returns when each tunnel has been sent once.
func streamDelays(b *testing.B, d *lab.Daemon, mode gnmi.SubscriptionList_Mode) *atomic.Int64 {
	codec := delayCounter{encoding.GetCodecV2("proto"), new(atomic.Int64)}
	path, errPath := ygot.StringToStructuredPath(lab.AllTunnels)
	stream, err := d.GNMI.Subscribe(workContext(b), grpc.ForceCodecV2(codec))
	rig.Must(b, errPath, err)
	list := &gnmi.SubscriptionList{
		Mode: mode, Encoding: gnmi.Encoding_PROTO,
		Subscription: []*gnmi.Subscription{
			{Path: path, Mode: gnmi.SubscriptionMode_SAMPLE, SampleInterval: uint64(streamInterval)},
		},
	}
	rig.Must(b, stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}}))
	for response := new(gnmi.SubscribeResponse); !response.GetSyncResponse(); {
		response, err = stream.Recv()
		rig.Must(b, err)
	}
	go func() {
		for err := error(nil); err == nil; {
			_, err = stream.Recv()
		}
	}()
	return codec.delays
}

// delayCounter searches notifications without decoding them, which would cost more than making them.
type delayCounter struct {
	encoding.CodecV2
	delays *atomic.Int64
}

func (c delayCounter) Unmarshal(data mem.BufferSlice, v any) error {
	const longestSync = 16
	if data.Len() <= longestSync {
		return c.CodecV2.Unmarshal(data, v)
	}
	whole := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer whole.Free()
	c.delays.Add(int64(bytes.Count(whole.ReadOnlyData(), []byte("\x0atwo-way-ns")))) // with its length
	return nil
}
