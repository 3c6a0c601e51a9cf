package lab

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"vtpe/internal/lab/labtest"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// routed builds two sites that reach each other by plain IPv4 forwarding, with
// no daemon. It returns the first one's node, which has a relayed link.
func routed(t *testing.T) (ctx context.Context, node *Node, a, b *Site) {
	labtest.NeedRoot(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	l, err := New("")
	must(t, err)
	t.Cleanup(l.Close)
	add := func(n uint8, link Link) (*Node, *Site) {
		node, err := l.AddNode(fmt.Sprint("node", n), n, link)
		must(t, err)
		site, err := node.AddSite("lan", Subnet(n))
		must(t, err)
		core := netip.AddrFrom4([4]byte{198, 51, 100, 2 * n})
		must(t,
			node.Sysctl("net/ipv4/ip_forward", "1"),
			node.Up("lan", site.Subnet.Gateway(IPv4), site.Subnet.Gateway(IPv6)),
			node.Route(netip.MustParsePrefix("198.18.0.0/16"), core, netip.Addr{}),
			l.core.Route(site.Subnet.Prefix(IPv4), core.Next(), netip.Addr{}))
		return node, site
	}
	node, a = add(1, Relayed)
	_, b = add(2, Veth)
	must(t, a.Reach(ctx, b, b.Addr(IPv4)), b.Reach(ctx, a, a.Addr(IPv4)))
	return ctx, node, a, b
}

func awaitArrivals(ctx context.Context, site *Site, s *Stream, want Arrivals) error {
	return Until(ctx, func() error {
		if got := site.Arrived(s); got != want {
			return fmt.Errorf("%s has %+v, want %+v", site.Name, got, want)
		}
		return nil
	})
}

func TestWireDropsWhatItCounts(t *testing.T) {
	ctx, node, a, b := routed(t)
	chosen, err := a.Stream(b.Addr(IPv4), Shape{})
	must(t, err)
	spared, err := a.Stream(b.Addr(IPv4), Shape{TTL: 9, TOS: 0xb8})
	must(t, err)
	seen := 0
	node.Out.Drop(func(f Frame) bool {
		if chosen.Carries(f) {
			seen++
		}
		return chosen.Carries(f) && seen%4 == 1
	})
	must(t, chosen.Send(2000), spared.Send(2000),
		awaitArrivals(ctx, b, chosen, Arrivals{Packets: 1500, TTL: 61}),
		awaitArrivals(ctx, b, spared, Arrivals{Packets: 2000, TTL: 6, TOS: 0xb8}))
	if c, s := node.Out.Dropped(chosen), node.Out.Dropped(spared); c != 500 || s != 0 {
		t.Errorf("the wire counted %d and %d drops, want 500 and 0", c, s)
	}
}

func TestWireDelaysFramesInOrder(t *testing.T) {
	const delay = 30 * time.Millisecond
	ctx, node, a, b := routed(t)
	slow, err := a.Stream(b.Addr(IPv4), Shape{})
	must(t, err)
	fast, err := a.Stream(b.Addr(IPv4), Shape{})
	must(t, err)
	node.Out.Record()
	node.Out.SetDelay(delay)
	// The delay ends as the second packet enters, which must not overtake.
	node.Out.Drop(func(f Frame) bool {
		if fast.Carries(f) {
			node.Out.delay = 0
		}
		return false
	})
	start := time.Now()
	must(t, slow.Send(1), fast.Send(1), awaitArrivals(ctx, b, fast, Arrivals{Packets: 1, TTL: 61}))
	took := time.Since(start)
	frames := node.Out.Recorded(func(f Frame) bool { return slow.Carries(f) || fast.Carries(f) })
	if len(frames) != 2 || !slow.Carries(frames[0]) || frames[0].Delay < delay || frames[0].Delay > took {
		t.Errorf("in %v the wire delivered %+v, want first the packet delayed by %v", took, frames, delay)
	}
}

func TestTrafficOfBothFamilies(t *testing.T) {
	ctx, node, a, b := routed(t)
	must(t, a.Transfer(ctx, b, b.Addr(IPv4), 4<<20), node.Transfer(ctx, a, a.Addr(IPv6), 4<<20))
	s, err := node.Stream(a.Addr(IPv6), Shape{TTL: 9, TOS: 0xb8})
	must(t, err)
	must(t, s.Send(100), awaitArrivals(ctx, a, s, Arrivals{Packets: 100, TTL: 9, TOS: 0xb8}))

	node.Out.Drop(Everything)
	ctx, cancel := context.WithTimeout(ctx, 200*time.Millisecond)
	defer cancel()
	if a.Transfer(ctx, b, b.Addr(IPv4), 1) == nil {
		t.Error("a transfer succeeded through a blackout")
	}
}

func TestLabelsAreReadAsTheyWereSent(t *testing.T) {
	ctx, node, _, _ := routed(t)
	labels := []Label{{Value: 1048575, TC: 5, TTL: 63}, {Value: gal, TTL: 1}}
	node.Out.Record()
	must(t, node.SendLabeled(Address(2), labels, []byte("inner")))
	must(t, Until(ctx, func() error {
		if len(node.Out.Recorded(Frame.IsMeasurement)) == 0 {
			return errors.New("no labeled frame")
		}
		return nil
	}))
	f := node.Out.Recorded(Frame.IsMeasurement)[0]
	const want = "\x00\x00\x88\x47" + "\xff\xff\xfa\x3f" + "\x00\x00\xd1\x01" + "inner"
	if string(f.Bytes[34:]) != want || f.Labels[0] != labels[0] || string(f.Inner) != "inner" || f.From != Address(1) {
		t.Errorf("got %+v", f)
	}
}

func TestKillingTheOwnerLeavesNothing(t *testing.T) {
	if os.Getenv("LAB_OWNER") != "" {
		_, node, _, _ := routed(t)
		child, err := node.Spawn(exec.Command("sleep", "60"))
		must(t, err)
		fmt.Println(child.cmd.Process.Pid)
		must(t, child.Wait())
		return
	}
	labtest.NeedRoot(t)
	owner := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	owner.Env = append(os.Environ(), "LAB_OWNER=1")
	out, err := owner.StdoutPipe()
	must(t, err)
	must(t, owner.Start())
	line, err := bufio.NewReader(out).ReadString('\n')
	must(t, err)
	child, err := strconv.Atoi(strings.TrimSpace(line))
	must(t, err)
	namespace := fmt.Sprintf("/proc/%d/ns/net", child)
	_, err = os.Stat(namespace)
	must(t, err, owner.Process.Kill())
	_ = owner.Wait() // reports the kill

	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	must(t, Until(ctx, func() error {
		if _, err := os.Stat(namespace); err == nil {
			return errors.New("the child still holds its namespace")
		}
		return nil
	}))
}
