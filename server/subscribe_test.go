package server

import (
	"errors"
	"io"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
)

const (
	onChange   = "mode: ON_CHANGE "
	everyFive  = "sample_interval: 5000000000 "
	heartbeat  = "heartbeat_interval: 32000000000 "
	redState   = redTunnel + "/state"
	redStatus  = redState + "/oper-status"
	redPackets = redState + "/counters/in-pkts"
)

func TestOnceSendsWhatGetHasAndCloses(t *testing.T) {
	bubble(t, func(g *target) {
		for _, encoding := range []string{"JSON", "JSON_IETF", "PROTO"} {
			f := g.subscribe(subscribeTo("/", "", "mode: ONCE qos {marking: 20} encoding: "+encoding))
			g.equal(f.synced(), g.get("/", "encoding: PROTO"))
			g.equal(errors.Is(f.end(), io.EOF), true)
		}
	})
}

func TestANotificationIsOneEntryWithScalarLeaves(t *testing.T) {
	bubble(t, func(g *target) {
		req := subscribeTo(tunnelPath+"/*/state/forward-ns", "", "mode: ONCE allow_aggregation: true")
		resp, err := g.open(req).Recv()
		g.check(err)
		n := resp.GetUpdate()
		g.equal(describePath(n.GetPrefix(), nil), redTunnel)
		g.equal(describePath(nil, n.GetUpdate()[0].GetPath()), "/delay/state/forward-ns")
		g.equal(n.GetUpdate()[0].GetVal().GetIntVal(), int64(-5))
		g.equal(n.GetTimestamp(), time.Now().UnixNano())
	})
}

func TestSubscribeIsNarrowedByModelAndDepth(t *testing.T) {
	bubble(t, func(g *target) {
		f := g.subscribe(subscribeTo("/.../config/enabled", "", `mode: ONCE use_models {name: "vtpe-interfaces"}`))
		g.equal(f.synced(), leaves{
			eth1 + "/config/enabled": "true", "/interfaces/interface[name=eth2]/config/enabled": "true",
			eth1 + "/subinterfaces/subinterface[index=0]/config/enabled": "true",
		})
		f = g.subscribe(with(subscribeTo(redState, "", "mode: ONCE"), "extension {depth {level: 1}}"))
		g.equal(f.synced(), leaves{redStatus: "UP"})
	})
}

func TestPoll(t *testing.T) {
	bubble(t, func(g *target) {
		f := g.subscribe(subscribeTo(redState, "", "mode: POLL"))
		g.equal(f.synced(), leaves{redStatus: "UP", redPackets: "7"})
		g.count(8)
		f.expect(time.Minute, nil)
		g.check(f.stream.Send(with(&gpb.SubscribeRequest{}, "poll {}")))
		g.equal(f.synced(), leaves{redStatus: "UP", redPackets: "8"})
	})
}

func TestUpdatesOnly(t *testing.T) {
	bubble(t, func(g *target) {
		g.equal(g.subscribe(subscribeTo("/", "", "mode: ONCE updates_only: true")).synced(), leaves{})

		poll := g.subscribe(subscribeTo("/", "", "mode: POLL updates_only: true"))
		g.equal(poll.synced(), leaves{})
		g.check(poll.stream.Send(with(&gpb.SubscribeRequest{}, "poll {}")))
		g.equal(poll.synced(), leaves{})

		stream := g.subscribe(subscribeTo("/", onChange, "updates_only: true"))
		g.equal(stream.synced(), leaves{})
		g.tunnel("red", "64500:1", tunnelLeaves("DOWN", 7)...)
		stream.expect(time.Minute, leaves{redStatus: "DOWN"})
	})
}

func TestOnChangeFollowsState(t *testing.T) {
	bubble(t, func(g *target) {
		f := g.subscribe(subscribeTo(tunnelPath, onChange, ""))
		g.check(f.stream.CloseSend()) // which does not end a stream
		f.synced()
		f.expect(time.Minute, nil)

		g.tunnel("red", "64500:1", tunnelLeaves("ONE_WAY", 7)...)
		f.expect(moment, leaves{redStatus: "ONE_WAY"})
		g.count(8) // found by polling
		f.expect(time.Second, leaves{redStatus: "UP", redPackets: "8"})
		g.tunnel("red", "64500:1", tunnelLeaves("UP", 8)[:2]...)
		f.expect(moment, leaves{redTunnel + "/delay/state/forward-ns": gone})
		g.tunnel("red", "64500:1")
		f.expect(moment, leaves{redTunnel: gone})
	})
}

func TestADeleteStaysWithinTheSubscribedPath(t *testing.T) {
	bubble(t, func(g *target) {
		f := g.subscribe(subscribeTo(tunnelPath+"/*/state", onChange, ""))
		f.synced()
		g.set(remove(red))
		f.expect(moment, leaves{redTunnel + "/delay/state": gone})
	})
}

func TestOnChangeFollowsConfiguration(t *testing.T) {
	bubble(t, func(g *target) {
		f := g.subscribe(subscribeTo(instances+"/vt/pm/config", onChange, ""))
		f.synced()
		g.set(remove(redPM+"/interval-ms", redPM+"/delay-threshold-ns"))
		f.expect(moment, leaves{redPM + "/interval-ms": "1000", redPM + "/delay-threshold-ns": gone})
		g.set(update(redPM+"/disabled-channel-types", `["DM", "DLM"]`, redPM+"/enabled", "true"))
		f.expect(moment, leaves{redPM + "/disabled-channel-types": "[DM DLM]"})
		g.set(remove(blue))
		f.expect(moment, leaves{blue + "/vt/pm/config": gone})
	})
}

func TestAStreamWaitsForData(t *testing.T) {
	bubble(t, func(g *target) {
		f := g.subscribe(subscribeTo(green+"/vt/tunnels/tunnel/state/oper-status", onChange, ""))
		g.equal(f.synced(), leaves{})
		g.tunnel("green", "64500:3", tunnelLeaves("UP", 1)...) // as a router does while the Set runs
		g.tunnel("blue", "64500:2", tunnelLeaves("UP", 1)...)
		f.expect(moment, nil)
		g.set(update(green, greenVRF))
		f.expect(moment, leaves{
			green + "/vt/tunnels/tunnel[remote-pe=192.0.2.2][remote-rd=64500:3]/state/oper-status": "UP",
		})
	})
}

func TestHeartbeatResendsEverything(t *testing.T) {
	for _, mode := range []string{
		onChange, "mode: SAMPLE suppress_redundant: true " + everyFive, "suppress_redundant: true " + everyFive,
	} {
		bubble(t, func(g *target) {
			f := g.subscribe(subscribeTo(redState, mode+heartbeat, ""))
			f.synced()
			g.count(8)
			f.expect(5*time.Second, leaves{redPackets: "8"}) // suppression is by leaf
			f.expect(26*time.Second, nil)
			f.expect(time.Second, leaves{redStatus: "UP", redPackets: "8"})
		})
	}
}

func TestSample(t *testing.T) {
	for fields, every := range map[string]time.Duration{
		"mode: SAMPLE " + everyFive: 5 * time.Second,
		"mode: SAMPLE":              100 * time.Millisecond,
		"":                          10 * time.Second, // gnmic's default
		everyFive:                   5 * time.Second,  // gnmic's -i without a mode
	} {
		bubble(t, func(g *target) {
			next := time.Now()
			f := g.subscribe(subscribeTo(redState, fields, ""))
			f.synced()
			responses, _ := f.after(3 * every)
			g.equal(len(responses), 3)
			for _, r := range responses {
				next = next.Add(every)
				g.equal(r.GetUpdate().GetTimestamp(), next.UnixNano())
				g.equal(len(r.GetUpdate().GetUpdate()), 2)
			}
		})
	}
}

func TestTargetDefinedSendsEventsAtOnceAndCountersBySample(t *testing.T) {
	bubble(t, func(g *target) {
		f := g.subscribe(subscribeTo(redState, "", ""))
		sample := g.subscribe(subscribeTo(redState, "mode: SAMPLE "+everyFive, ""))
		f.synced()
		sample.synced()
		g.tunnel("red", "64500:1", tunnelLeaves("DOWN", 7)...)
		f.expect(moment, leaves{redStatus: "DOWN"})
		sample.expect(moment, nil)
		g.count(8)
		f.expect(9*time.Second, nil)
		f.expect(time.Second, leaves{redStatus: "UP", redPackets: "8"})
	})
}

func TestEachPathOfAListHasItsOwnMode(t *testing.T) {
	bubble(t, func(g *target) {
		req := subscribeTo(redStatus, onChange, "")
		req.GetSubscribe().Subscription = append(req.GetSubscribe().Subscription,
			subscribeTo(redPackets, "mode: SAMPLE "+everyFive, "").GetSubscribe().Subscription...)
		f := g.subscribe(req)
		g.equal(f.synced(), leaves{redStatus: "UP", redPackets: "7"})
		g.tunnel("red", "64500:1", tunnelLeaves("DOWN", 8)...)
		f.expect(moment, leaves{redStatus: "DOWN"})
		f.expect(5*time.Second, leaves{redPackets: "8"})
	})
}

func TestSubscribeRefusesAndLogsWhy(t *testing.T) {
	bubble(t, func(g *target) {
		for _, c := range []struct {
			req  *gpb.SubscribeRequest
			code codes.Code
			text string
		}{
			{with(&gpb.SubscribeRequest{}, "poll {}"), codes.InvalidArgument, "must be a SubscriptionList"},
			{with(&gpb.SubscribeRequest{}, `subscribe {prefix {elem {name: "transport"}}}`),
				codes.InvalidArgument, "has no subscription"},
			{subscribeTo("/qos", "", ""), codes.Unimplemented, "qos"},
			{subscribeTo("/transport[a=b]", "", ""), codes.InvalidArgument, "takes no keys"},
			{subscribeTo("/", "", "encoding: ASCII"), codes.Unimplemented, "encoding"},
			{subscribeTo("/", "", "mode: 7"), codes.InvalidArgument, "subscription mode"},
			{subscribeTo("/", "mode: 7", ""), codes.InvalidArgument, "stream mode"},
			{subscribeTo("/", "mode: SAMPLE sample_interval: 5", ""),
				codes.InvalidArgument, "sample_interval is 5ns; want 100ms"},
			{subscribeTo("/", onChange+"heartbeat_interval: 18446744073709551615", ""),
				codes.InvalidArgument, "heartbeat_interval"},
		} {
			g.refused(g.subscribe(c.req).end(), c.code, c.text)
			g.logged("subscription refused", c.text)
		}
	})
}

func TestASecondListEndsOnlyItsOwnRPC(t *testing.T) {
	bubble(t, func(g *target) {
		other := g.subscribe(subscribeTo(redStatus, onChange, ""))
		other.synced()
		for _, mode := range []string{"mode: STREAM", "mode: POLL"} {
			f := g.subscribe(subscribeTo(redStatus, "", mode))
			f.synced()
			g.check(f.stream.Send(subscribeTo("/", "", mode)))
			g.refused(f.end(), codes.InvalidArgument, "follow the SubscriptionList")
		}
		g.tunnel("red", "64500:1")
		other.expect(moment, leaves{redStatus: gone})
	})
}
