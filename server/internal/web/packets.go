package web

import (
	"slices"
	"sync"

	"vtpe/internal/model"
	"vtpe/server/internal/view"
)

// packets is what became of a VRF's packets on this PE.
type packets struct {
	In      uint64            `json:"in"`
	Out     uint64            `json:"out"`
	Dropped uint64            `json:"dropped"`
	Drops   map[string]uint64 `json:"drops,omitempty"` // by the reasons that have counted any
}

var packetTotals = []string{
	model.InstanceForwardingInPkts, model.InstanceForwardingOutPkts, model.InstanceForwardingDroppedPkts,
}

// packetQuery has the totals, and then every drop reason of the model.
var packetQuery = sync.OnceValue(func() *view.Query {
	drops := view.LeavesIn(model.Instance, model.InstanceForwardingDrops)
	return view.NewQuery(model.Instance, slices.Concat(packetTotals, drops)...)
})

func readPackets(read view.Reader) map[string]*packets {
	byVRF := map[string]*packets{}
	read(packetQuery(), func(e view.Entry) {
		in, counted := e.Uint(model.InstanceForwardingInPkts)
		if !counted {
			return
		}
		p := &packets{In: in, Drops: map[string]uint64{}}
		p.Out, _ = e.Uint(model.InstanceForwardingOutPkts)
		p.Dropped, _ = e.Uint(model.InstanceForwardingDroppedPkts)
		for i := len(packetTotals); i < len(e.Values); i++ {
			if n, _ := e.Values[i].(uint64); n > 0 {
				p.Drops[e.Query.Leaves()[i].Name] = n
			}
		}
		byVRF[e.Keys[0]] = p
	})
	return byVRF
}
