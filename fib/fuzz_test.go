package fib

import (
	"slices"
	"testing"

	"github.com/cilium/ebpf"

	"vtpe/internal/lab/labtest"
)

// FuzzPrograms runs frames through every program in the kernel, attached to nothing and with no
// VRF's routes. Whatever comes, a drop is counted once, and nothing is sent anywhere.
func FuzzPrograms(f *testing.F) {
	labtest.NeedRoot(f)
	spec, err := datapathSpec(Capacity{Tunnels: 1, Peers: 1})
	if err != nil {
		f.Fatal(err)
	}
	d, err := openDatapath(spec, nil)
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(d.close)
	const table, loopback = guardTable - 1, 1 // a test run comes by the loopback interface
	k := &kernel{datapath: d}
	for _, o := range []object{transportSettings{ourPE, 888}, portEntry{loopback, table}} {
		if err := o.add(k); err != nil {
			f.Fatal(err)
		}
	}
	d.tunnels[1].Peer = addressOf(theirPE)
	d.labels[redLabel], d.labels[localVT] = table, uint64(datapathLabelBitsLABEL_VT|1)<<32|table

	for _, p := range inbound {
		labeled := append(stack(0, 64, localVT, redLabel), p.bytes()...)
		for _, seed := range [][]byte{
			p.frame(), p.icmp(8, 135).frame(), tagged(p.frame(), 7, 8), frame(0x8847, labeled), fromPeer(labeled).frame(),
			udpTunnel(theirPE, ourPE, []byte{0xc0, 0}, true, labeled).frame(), fromPeer(stack(0, 1, localVT, 13), p.bytes()).frame(),
		} {
			f.Add(seed[12:])
		}
	}

	const actShot, actRedirect, unfinished = 2, 7, 0x76747065
	marks := map[*ebpf.Program]uint32{
		d.FromCustomer: 0, d.FromCore: 0, d.FromBorder: 0, d.FromDaemon: 0,
		d.LeavingHost: table, d.FromHost: table, d.ToCore: unfinished, d.ToBorder: unfinished,
	}
	dropped := func(t *testing.T) (total uint64) {
		drops, err := (&FIB{datapath: d}).Drops()
		if err != nil {
			t.Fatal(err)
		}
		for _, n := range drops {
			total += n
		}
		return total
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		data := slices.Concat(make([]byte, 12), b) // to the loopback's own address
		for program, mark := range marks {
			before := dropped(t)
			action, err := program.Run(&ebpf.RunOptions{Data: data, Context: [3]uint32{2: mark}}) // the start of a __sk_buff
			if err != nil {
				t.Skip("the kernel makes no packet of it:", err)
			}
			counted := dropped(t) - before
			chatter := counted == 0 && (program == d.FromHost || program == d.FromDaemon) // of the internal link
			if action == actRedirect || counted > 1 || action == actShot != (counted == 1) && !chatter {
				t.Errorf("%v: action %d with %d drops counted", program, action, counted)
			}
		}
	})
}
