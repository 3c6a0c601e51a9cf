package server

import (
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"testing"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"

	"vtpe/server/internal/schema"
)

// fullTunnel has a value for every leaf of a tunnel.
func fullTunnel(n uint64) (all []Leaf) {
	for _, leaf := range schema.Root().Find(tunnelPath).Leaves[2:] {
		var value any = n
		switch {
		case leaf.Type.Enums != nil:
			value = leaf.Type.Enums[0].Name
		case leaf.Type.Name == "boolean":
			value = true
		case leaf.Type.Name == "int64":
			value = int64(n)
		}
		all = append(all, Leaf{strings.TrimPrefix(leaf.Path, tunnelPath+"/"), value})
	}
	return all
}

// BenchmarkSetOneLeaf includes TLS and the sync to disk, but no router.
func BenchmarkSetOneLeaf(b *testing.B) {
	for _, vrfs := range []int{10, 1000} {
		b.Run(fmt.Sprint(vrfs, "VRFs"), func(b *testing.B) {
			g := newTarget(b)
			g.start()
			g.set(update(instances, manyVRFs(vrfs)))
			for i := 0; b.Loop(); i++ {
				g.set(update(instances+"[name=v5]/config/description", strconv.Itoa(i)))
			}
		})
	}
}

func BenchmarkReplace1000VRFs(b *testing.B) {
	g := newTarget(b)
	g.start()
	req := replace(instances, manyVRFs(1000))
	for b.Loop() {
		g.set(req)
	}
}

func BenchmarkReplace100000StaticRoutes(b *testing.B) {
	g, routes := newTarget(b), make([]string, 100_000)
	g.start()
	for i := range routes {
		const drop = `{"next-hop": [{"index": "a", "config": {"next-hop": "DROP"}}]}`
		routes[i] = fmt.Sprintf(`{"prefix": "10.%d.%d.%d/32", "next-hops": %s}`, byte(i), byte(i>>8), i>>16, drop)
	}
	req := replace(statics, "["+strings.Join(routes, ",")+"]")
	for b.Loop() {
		g.set(req)
	}
}

// skipDecoding leaves most of the machine to the server.
type skipDecoding struct{ encoding.CodecV2 }

func (c skipDecoding) Unmarshal(data mem.BufferSlice, v any) error {
	if data.Len() > 16 { // too long for sync_response
		return nil
	}
	return c.CodecV2.Unmarshal(data, v)
}

func heapInUse() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

// BenchmarkSubscribe times the first sending of all tunnels, and reports what
// the subscription then keeps.
func BenchmarkSubscribe(b *testing.B) {
	for _, mode := range []string{"SAMPLE", "ON_CHANGE"} {
		for _, tunnels := range []int{10_000, 100_000} {
			b.Run(fmt.Sprint(mode, "/", tunnels), func(b *testing.B) {
				g, state := newTarget(b), fullTunnel(100)
				g.options.Sources = []Source{{Path: tunnelPath, Read: func(_ []string, emit func([]string, []Leaf)) {
					for i := range tunnels {
						emit([]string{"v" + strconv.Itoa(i%1000), "192.0.2.2", "1:" + strconv.Itoa(i)}, state)
					}
				}}}
				g.start()
				g.set(update(instances, manyVRFs(1000)))
				before := heapInUse()
				for b.Loop() {
					codec := grpc.ForceCodecV2(skipDecoding{encoding.GetCodecV2("proto")})
					stream, err := g.client.Subscribe(g.ctx, codec)
					g.check(err)
					g.check(stream.Send(subscribeTo(tunnelPath, "sample_interval: 3600000000000 mode: "+mode, "")))
					for resp := new(gpb.SubscribeResponse); !resp.GetSyncResponse(); {
						resp, err = stream.Recv()
						g.check(err)
					}
				}
				b.ReportMetric((heapInUse()-before)/float64(b.N*tunnels), "B-kept/tunnel")
			})
		}
	}
}
