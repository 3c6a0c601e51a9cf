package web

import (
	"sync"

	"vtpe/server/internal/schema"
	"vtpe/server/internal/view"
)

// packets is what became of a VRF's packets on this PE.
type packets struct {
	In      uint64            `json:"in"`
	Out     uint64            `json:"out"`
	Dropped uint64            `json:"dropped"`
	Drops   map[string]uint64 `json:"drops,omitempty"` // by the reasons that have counted any
}

var packetTotals = []string{"forwarding/state/in-pkts", "forwarding/state/out-pkts", "forwarding/state/dropped-pkts"}

// packetQuery has the totals, and then every reason of the model.
var packetQuery = sync.OnceValue(func() *view.Query {
	const drops = "forwarding/state/drops"
	leaves := append([]string{}, packetTotals...)
	for _, reason := range schema.Root().Find(view.Instances + "/" + drops).Children {
		leaves = append(leaves, drops+"/"+reason.Name)
	}
	return view.NewQuery(view.Instances, leaves...)
})

func readPackets(read view.Reader) map[string]*packets {
	byVRF := map[string]*packets{}
	read(packetQuery(), func(e view.Entry) {
		in, counted := e.Uint(packetTotals[0])
		if !counted {
			return
		}
		p := &packets{In: in, Drops: map[string]uint64{}}
		p.Out, _ = e.Uint(packetTotals[1])
		p.Dropped, _ = e.Uint(packetTotals[2])
		for i := len(packetTotals); i < len(e.Values); i++ {
			if n, _ := e.Values[i].(uint64); n > 0 {
				p.Drops[e.Query.Leaves()[i].Name] = n
			}
		}
		byVRF[e.Keys[0]] = p
	})
	return byVRF
}
