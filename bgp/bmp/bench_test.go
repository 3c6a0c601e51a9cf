package bmp

import (
	"fmt"
	"net/netip"
	"runtime"
	"testing"
	"time"

	gobmp "github.com/osrg/gobgp/v3/pkg/packet/bmp"

	"vtpe/bgp/internal/bgptest"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
)

// loadedPE returns the exporter of a PE whose one VRF has 100,000 IPv4 /24s from
// ten CEs, with an AS path of three ASes for each so many routes.
func loadedPE(b *testing.B, mode l3vpn.LabelMode, perPath int) *Exporter {
	const routes, ces = 100_000, 10
	pe := bgptest.NewRouter(b, 1, nil)
	vrfs := []l3vpn.VRF{bgptest.VRF("red", "65000:1", "65000:1", "65000:1")}
	vrfs[0].Labels = mode
	pe.Do(func(r *rib.RIB) { r.SetVRFs([]string{"red"}) })
	if err := pe.VPN.Configure(l3vpn.Transport{Source: bgptest.Addr(1), Encapsulation: wire.GRE}, vrfs); err != nil {
		b.Fatal(err)
	}
	pe.SetPort("red", 1)
	pe.Do(func(r *rib.RIB) {
		for ce := range ces {
			address, code := bgptest.Addr(11+ce), wire.IPv4.Code(0)
			peer := r.Join(rib.Session{
				Address: address, VRF: "red", Port: "p1",
				AS: 65101, LocalAS: bgptest.AS, ID: address, LocalID: bgptest.Addr(1),
				AS4: true, Families: map[wire.Family]wire.Code{wire.IPv4: code}, Wake: func() {},
			})
			for i := ce * routes / ces; i < (ce+1)*routes/ces; i++ {
				addr := netip.AddrFrom4([4]byte{byte(10 + i>>16), byte(i >> 8), byte(i), 0})
				key := wire.PrefixFrom(netip.PrefixFrom(addr, 24))
				a := bgptest.Through(65101, 64496, 4200000000+uint32(i/perPath))
				attributes := a.Append(nil, wire.Peering{AS4: true, External: true})
				update := wire.AppendUpdate(nil, code, address.AsSlice(), attributes, key.Append(nil, 0))
				if err := peer.Receive(update[wire.HeaderLen:]); err != nil {
					b.Error(err)
				}
			}
		}
	})
	if got := len(pe.State().Routes); got != routes {
		b.Fatalf("the VRF has %d routes", got)
	}
	e := NewExporter(pe.Speaker, pe.VPN, Options{Log: quiet})
	e.Configure(Config{AS: bgptest.AS, RouterID: bgptest.Addr(1)}) // with no VRF, the VPN routes are the only Loc-RIB
	return e
}

// BenchmarkBytesToLearnLabels sets label messages beside Route Monitoring of
// the VPN routes that carry the same labels, each route once.
func BenchmarkBytesToLearnLabels(b *testing.B) {
	for mode, name := range []string{"instance", "next-hop", "route"} {
		for _, perPath := range []int{1, 4, 10_000} {
			b.Run(fmt.Sprintf("%s/routes-per-path=%d", name, perPath), func(b *testing.B) {
				e := loadedPE(b, l3vpn.LabelMode(mode), perPath)
				for b.Loop() {
					measure(b, e, "labels", Station{LabelType: labelType}, labelType)
					measure(b, e, "routes", Station{Views: LocRIB}, gobmp.BMP_MSG_ROUTE_MONITORING)
				}
			})
		}
	}
}

// measure reports a first dump's messages of one type, how long it took, and what memory it leaves in use.
func measure(b *testing.B, e *Exporter, name string, s Station, kind uint8) {
	before, began := liveHeap(), time.Now()
	f := e.openFeed(s, func() {})
	defer f.close()
	var size int
	for out := f.fill(nil); len(out) > 0; out = f.fill(out[:0]) {
		for rest := out; len(rest) > 0; {
			n, message, _ := gobmp.SplitBMP(rest, false)
			rest = rest[n:]
			if message[5] == kind {
				size += n
			}
		}
	}
	b.ReportMetric(float64(time.Since(began).Milliseconds()), name+"-ms")
	b.ReportMetric(float64(size), name+"-bytes")
	b.ReportMetric(max(0, liveHeap()-before)/1e6, name+"-heap-MB")
}

func liveHeap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}
