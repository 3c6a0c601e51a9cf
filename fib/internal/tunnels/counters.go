package tunnels

import (
	"sync/atomic"

	"vtpe/fib/internal/datapath"
)

// LabelCounters count the packets of a VT that were on the first label of a pair, or on a single
// label, and those that were on the second.
type LabelCounters struct {
	Out, In         [2]uint64 // since the VT was made
	PastOut, PastIn [2]uint64 // the part of those that was on earlier labels
	Second          bool      // traffic is on the second label now
	Inherited       bool      // from an earlier daemon; until Sweep
}

// Counters returns the counters of a VT, if there is one.
func (t *Table) Counters(key Key) (c datapath.Counters, ok bool) {
	ok = t.read(key, func(tun *tunnel) {
		e, past := &t.datapath.Shared.Tunnels[tun.id], &tun.history
		for i := range e.Out {
			c.OutPackets += past.Out[i].Packets + atomic.LoadUint64(&e.Out[i].Packets)
			c.OutOctets += past.Out[i].Octets + atomic.LoadUint64(&e.Out[i].Octets)
			c.InPackets += past.In[i].Packets + atomic.LoadUint64(&e.In[i].Packets)
			c.InOctets += past.In[i].Octets + atomic.LoadUint64(&e.In[i].Octets)
		}
	})
	return c, ok
}

// LabelCounters returns the counters of a VT by label, if there is one.
func (t *Table) LabelCounters(key Key) (c LabelCounters, ok bool) {
	ok = t.read(key, func(tun *tunnel) {
		e := &t.datapath.Shared.Tunnels[tun.id]
		for i := range e.Out {
			c.PastOut[i], c.PastIn[i] = tun.history.Out[i].Packets, tun.history.In[i].Packets
			c.Out[i] = c.PastOut[i] + atomic.LoadUint64(&e.Out[i].Packets)
			c.In[i] = c.PastIn[i] + atomic.LoadUint64(&e.In[i].Packets)
		}
		c.Second, c.Inherited = tun.second, tun.inherited != nil && *tun.inherited != VT{}
	})
	return c, ok
}

// read calls f under the lock, if the tunnel has a VT and an entry in the datapath.
func (t *Table) read(key Key, f func(*tunnel)) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	tun := t.byKey[key]
	if !tun.hasCounters() {
		return false
	}
	f(tun)
	return true
}

func (tun *tunnel) hasCounters() bool { return tun != nil && tun.vt != nil && tun.id != 0 }

// drain moves the counts of a pair of labels to the totals of earlier ones.
func drain(from, to *[2]datapath.Count) {
	for i := range from {
		to[i].Packets += atomic.SwapUint64(&from[i].Packets, 0)
		to[i].Octets += atomic.SwapUint64(&from[i].Octets, 0)
	}
}

// reset leaves nothing of a VT for the next that has its entry.
func (t *Table) reset(tun *tunnel) {
	t.stopCountingRetired(tun)
	e := &t.datapath.Shared.Tunnels[tun.id]
	drain(&e.Out, &tun.history.Out)
	drain(&e.In, &tun.history.In)
	e.RemoteLabel, tun.second, tun.history = 0, false, datapath.History{}
	_ = t.datapath.Histories.Delete(tun.id) // these fail only if there is none
	_ = t.datapath.Records.Delete(tun.id)
}
