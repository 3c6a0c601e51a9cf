package server

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// replay keeps a copy of the tree as a collector does.
func (f *feed) replay(replica leaves, d time.Duration) {
	f.g.Helper()
	responses, err := f.after(d)
	f.g.check(err)
	for _, r := range responses {
		if r.GetSyncResponse() {
			continue
		}
		for at, value := range f.leavesOf([]*gpb.SubscribeResponse{r}) {
			replica[at] = value
			if value == gone {
				maps.DeleteFunc(replica, func(p, _ string) bool { return p == at || strings.HasPrefix(p, at+"/") })
			}
		}
	}
}

func randomSet(r *rand.Rand) *gpb.SetRequest {
	req := new(gpb.SetRequest)
	for range 1 + r.IntN(3) {
		vrf, link := fmt.Sprintf("%s[name=v%d]", instances, r.IntN(4)), fmt.Sprint("eth", r.IntN(4))
		all := [][2]string{
			{vrf, fmt.Sprintf(`{"config": {"type": "L3VRF", "route-distinguisher": "1:%d"}}`, r.IntN(6))},
			{vrf + "/config/type", `"L3VRF"`},
			{vrf + "/config/type", `"DEFAULT_INSTANCE"`},
			{vrf + "/vt/pm/config/interval-ms", fmt.Sprint(8 + r.IntN(9))},
			{vrf + "/vt/pm", `{"config": {"loss-threshold-ppm": 3}}`},
			{vrf + "/interfaces/interface[id=a]", `{"config": {"interface": "` + link + `"}}`},
			{"/interfaces/interface[name=" + link + "]", `{"config": {"enabled": false}}`},
			{"/transport/config/core-interfaces", `["` + link + `"]`},
		}
		w := all[r.IntN(len(all))]
		switch r.IntN(5) {
		case 0:
			req.Delete = append(req.Delete, path(w[0]))
		case 1:
			req.Replace = append(req.Replace, writes(w[0], w[1])...)
		default:
			req.Update = append(req.Update, writes(w[0], w[1])...)
		}
	}
	return req
}

// Validation, encoding, binding and streaming all skip what they take to be
// unchanged. Each must end where doing it all again would.
func TestRandomSetsEndWhereAFreshStartWould(t *testing.T) {
	for seed := range uint64(3) {
		bubble(t, func(g *target) {
			r, accepted := rand.New(rand.NewPCG(seed, 0)), 0
			feeds, replicas := map[string]*feed{}, map[string]leaves{}
			for _, at := range []string{"/", "/.../state", instances + "[name=v1]/vt"} {
				feeds[at], replicas[at] = g.subscribe(subscribeTo(at, onChange, "")), leaves{}
			}
			for range 80 {
				before := g.config()
				if err := g.trySet(randomSet(r)); err == nil {
					accepted++
				} else {
					g.refused(err, codes.InvalidArgument)
					g.equal(g.config(), before)
				}
				vrf, rd := fmt.Sprint("v", r.IntN(4)), fmt.Sprint("1:", r.IntN(2))
				g.tunnel(vrf, rd, [][]Leaf{nil, tunnelLeaves("UP", r.Uint64N(2))}[r.IntN(2)]...)
				if r.IntN(2) == 0 {
					continue // let changes pile up
				}
				for at, f := range feeds {
					f.replay(replicas[at], moment)
					want, err := g.tryGet(at, "encoding: PROTO")
					if status.Code(err) != codes.NotFound {
						g.check(err)
					}
					g.equal(replicas[at], want)
				}
				_, err := Load([]byte(g.get("/", "type: CONFIG")["/"]), nil)
				g.check(err)
			}
			if accepted < 20 || accepted > 70 {
				g.Errorf("seed %d: %d of 80 Sets were accepted, which tests little", seed, accepted)
			}
			config, applied := g.config(), g.applied()
			g.start()
			g.equal(g.config(), config)
			g.equal(g.applied(), applied)
		})
	}
}

func TestAStalledSubscriberHoldsUpNobodyAndCatchesUp(t *testing.T) {
	bubble(t, func(g *target) {
		const tunnels = 2 * maxDirty
		flap := func(status string) {
			for i := range tunnels {
				g.tunnel("blue", fmt.Sprint("1:", i), tunnelLeaves(status, 0)...)
			}
		}
		flap("DOWN")
		stalled := g.open(subscribeTo(tunnelPath, onChange, "")) // far more than the transport buffers
		live := g.subscribe(subscribeTo(redStatus, onChange, ""))
		live.synced()

		for _, status := range []string{"UP", "DOWN", "ONE_WAY"} {
			g.tunnel("red", "64500:1", tunnelLeaves(status, 7)[:2]...)
			flap(status)
			g.set(update(red+"/config/description", `"`+status+`"`))
		}
		live.expect(moment, leaves{redStatus: "ONE_WAY"})
		g.changes.mu.Lock()
		most := 0
		for w := range g.changes.watchers {
			most = max(most, len(w.dirty))
		}
		g.changes.mu.Unlock()
		g.equal(most, maxDirty+1) // so it is stalled, and has stopped growing

		replica := leaves{}
		g.follow(stalled).replay(replica, moment)
		g.equal(maps.Equal(replica, g.get(tunnelPath, "encoding: PROTO")), true)
	})
}

func TestCoalescedChangesAreCounted(t *testing.T) {
	bubble(t, func(g *target) {
		f := g.subscribe(subscribeTo(redPackets, onChange, ""))
		f.synced()
		g.tunnel("red", "64500:1", tunnelLeaves("UP", 8)...)
		f.expect(0, leaves{redPackets: "8"})
		for packets := range uint64(3) { // while the server rests
			g.tunnel("red", "64500:1", tunnelLeaves("UP", 10+packets)...)
		}
		responses, _ := f.after(moment)
		g.equal(f.leavesOf(responses), leaves{redPackets: "12"})
		g.equal(responses[0].GetUpdate().GetUpdate()[0].GetDuplicates(), uint32(2))
	})
}

func TestASlowSourceIsPolledLessOften(t *testing.T) {
	bubble(t, func(g *target) {
		var reads atomic.Int32
		g.options.Sources = []Source{{Path: tunnelPath, Polled: true, Read: func([]string, func([]string, []Leaf)) {
			reads.Add(1)
			time.Sleep(time.Second)
		}}}
		g.start()
		g.subscribe(subscribeTo(tunnelPath, onChange, ""))
		time.Sleep(40 * time.Second)
		g.equal(reads.Load(), int32(1+10))
	})
}
