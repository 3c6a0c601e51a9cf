package fib

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/datapath"
	"vtpe/internal/lab/labtest"
)

// FuzzPrograms runs frames through every program in the kernel, attached to nothing and with no
// VRF's routes. Whatever comes, a drop is counted once, and nothing is sent anywhere.
func FuzzPrograms(f *testing.F) {
	labtest.NeedRoot(f)
	spec, err := datapath.Spec(Capacity{Tunnels: 1, Peers: 1})
	if err != nil {
		f.Fatal(err)
	}
	d, err := datapath.Load(spec, nil)
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(d.Close)
	const table, loopback = 0x76747064, 1 // a test run comes by the loopback interface
	if err := errors.Join(
		d.Transport.Set(datapath.Settings{Source: datapath.AddressOf(ourPE), LocalLabel: 888}),
		d.Ports.Put(uint32(loopback), uint32(table)),
	); err != nil {
		f.Fatal(err)
	}
	d.Shared.Tunnels[1].Peer = datapath.AddressOf(theirPE)
	d.Shared.Labels[redLabel] = table
	d.Shared.Labels[localVT] = uint64(datapath.LabelVT|1)<<32 | table

	for _, p := range inbound {
		labeled := append(stack(0, 64, localVT, redLabel), p.bytes()...)
		for _, seed := range [][]byte{
			p.frame(), p.icmp(8, 135).frame(), tagged(p.frame(), 7, 8), frame(0x8847, labeled),
			fromPeer(labeled).frame(),
			udpTunnel(theirPE, ourPE, []byte{0xc0, 0}, true, labeled).frame(),
			fromPeer(stack(0, 1, localVT, 13), p.bytes()).frame(),
		} {
			f.Add(seed[12:])
		}
		f.Add(p.frame()[12:20])
	}
	f.Add([]byte{})
	f.Add(make([]byte, os.Getpagesize()))

	const actShot, actRedirect, unfinished = 2, 7, 0x76747065
	marks := map[*ebpf.Program]uint32{
		d.FromCustomer: 0, d.FromCore: 0, d.FromBorder: 0, d.FromDaemon: 0, d.FromIpCore: 0, d.GuardLink: 0,
		d.FromInternal: table, d.ToCore: unfinished, d.ToBorder: unfinished,
	}
	dropped := func(t *testing.T) (total uint64) {
		drops, err := d.DropCounters()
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
			skb := [3]uint32{2: mark} // the start of a __sk_buff
			action, err := program.Run(&ebpf.RunOptions{Data: data, Context: skb})
			if errors.Is(err, unix.EINVAL) && mayBeNoPacket(data) {
				return
			} else if err != nil {
				t.Fatalf("the kernel does not run %v: %v", program, err)
			}
			counted := dropped(t) - before
			chatter := counted == 0 && (program == d.FromInternal || program == d.FromDaemon) // of the internal link
			// The program for a core without Ethernet hands every tunnel to the internal link.
			sent := action == actRedirect && program != d.FromIpCore
			if sent || counted > 1 || action == actShot != (counted == 1) && !chatter {
				t.Errorf("%v: action %d with %d drops counted", program, action, counted)
			}
		}
	})
}

// mayBeNoPacket reports whether the kernel may refuse to make a packet of a frame for a test run. It
// needs a whole Ethernet header and, in later versions, a whole IP header. The frame must also fit
// in a page beside the kernel's own data, whose size depends on how the kernel was built.
func mayBeNoPacket(frame []byte) bool {
	const ethernetHeader, mostKernelData = 14, 1024
	if len(frame) < ethernetHeader || len(frame) > os.Getpagesize()-mostKernelData {
		return true
	}
	ipHeader := map[uint16]int{unix.ETH_P_IP: 20, unix.ETH_P_IPV6: 40}[binary.BigEndian.Uint16(frame[12:])]
	return len(frame) < ethernetHeader+ipHeader
}
