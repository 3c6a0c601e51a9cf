package server

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
)

// manyVRFs returns the JSON of a list of typical VRFs.
func manyVRFs(n int) string {
	vrfs := make([]string, n)
	for i := range vrfs {
		vrfs[i] = fmt.Sprintf(`{"name": "v%d", "config": {"type": "L3VRF", "route-distinguisher": "1:%[1]d"},
			"interfaces": {"interface": [{"id": "a", "config": {"interface": "eth2"}}]},
			"inter-instance-policies": {"import-export-policy": {"config":
				{"import-route-target": ["1:%[1]d"], "export-route-target": ["1:%[1]d"]}}}}`, i)
	}
	return "[" + strings.Join(vrfs, ",") + "]"
}

func TestRequestsPastALimitAreRefused(t *testing.T) {
	g := newTarget(t)
	g.start()
	g.set(update(redPM, strings.Repeat(" ", 5<<20)+"{}")) // past gRPC's default
	huge := update(redPM, strings.Repeat(" ", maxMessageBytes))
	g.refused(g.trySet(huge), codes.ResourceExhausted, "larger than max")
	_, err := g.client.Set(g.ctx, huge, grpc.UseCompressor("gzip"))
	g.refused(err, codes.ResourceExhausted, "larger than max")

	g.refused(g.trySet(update("/", strings.Repeat("[", 1000))), codes.InvalidArgument, "nested more than 64 deep")
	g.refused(g.trySet(remove(strings.Repeat("/*", 65))), codes.InvalidArgument, "64 elements")
	g.refused(g.trySet(remove(strings.Repeat("/...", 4))), codes.InvalidArgument, "3 times")
	g.refused(g.trySet(&gpb.SetRequest{Delete: slices.Repeat(paths("/*"), maxPaths+1)}),
		codes.ResourceExhausted, "2048 deletes")
	g.refused(g.trySet(&gpb.SetRequest{Delete: slices.Repeat(paths("/"), maxOperations+1)}),
		codes.ResourceExhausted, "operations")
	_, err = g.client.Get(g.ctx, &gpb.GetRequest{Path: slices.Repeat(paths("/"), maxPaths+1)})
	g.refused(err, codes.ResourceExhausted, "2049 paths")

	many := new(gpb.SetRequest)
	for i := range 65 {
		role := fmt.Sprintf("%s[username=u%d]/config/role", users, i)
		many.Update = append(many.Update, writes(role, `"SYSTEM_ROLE_ADMIN"`)...)
	}
	g.refused(g.trySet(many), codes.InvalidArgument, "the limit is 64")
}

func TestAGetPastItsLimitPointsToSubscribe(t *testing.T) {
	g := newTarget(t)
	g.options.Sources = []Source{{Path: tunnelPath, Read: func(_ []string, emit func([]string, []Leaf)) {
		for range maxGetLeaves/len(fullTunnel(0)) + 1 {
			emit([]string{"red", "192.0.2.2", "1:1"}, fullTunnel(0))
		}
	}}}
	g.start()
	_, err := g.tryGet(tunnelPath, "")
	g.refused(err, codes.ResourceExhausted, "Subscribe")
}

func TestSubscribersAreLimited(t *testing.T) {
	bubble(t, func(g *target) {
		ctx, leave := context.WithCancel(g.ctx)
		g.ctx = ctx
		for range maxSubscribers {
			g.subscribe(subscribeTo(redStatus, onChange, "")).synced()
		}
		g.ctx = g.Context()
		f := g.subscribe(subscribeTo(redStatus, onChange, ""))
		g.refused(f.end(), codes.ResourceExhausted, "128")
		g.set(remove(blue))

		leave()
		time.Sleep(moment)
		g.subscribe(subscribeTo(redStatus, onChange, "")).synced()
		g.equal(strings.Count(g.log.String(), "subscription refused"), 1)
	})
}

func TestWhatSubscriptionsRememberIsLimited(t *testing.T) {
	bubble(t, func(g *target) {
		g.server.tracked.Store(maxTracked - 2)
		f := g.subscribe(subscribeTo(tunnelPath, onChange, ""))
		f.synced()
		for _, state := range [][]Leaf{tunnelLeaves("UP", 0), nil, tunnelLeaves("UP", 0)} {
			g.tunnel("blue", "1:1", state...)
			g.check(f.end())
		}
		g.subscribe(subscribeTo(tunnelPath, "mode: SAMPLE", "")).synced()
		g.tunnel("blue", "1:2", tunnelLeaves("UP", 0)...)
		g.refused(f.end(), codes.ResourceExhausted, "use SAMPLE")
		g.equal(g.server.tracked.Load(), int64(maxTracked-2))
	})
}
