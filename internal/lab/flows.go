package lab

import (
	"context"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// Flows are streams that differ in their source ports.
type Flows []*Stream

// Flows opens count streams, to each of the addresses in turn. A site's streams
// have the same ports in every run, so that hashes treat them the same.
func (s *Site) Flows(count int, to ...netip.Addr) (flows Flows, err error) {
	const firstPort = 1024
	flows = make(Flows, count)
	for i := range flows {
		s.flows++
		if flows[i], err = s.Stream(to[i%len(to)], Shape{Port: firstPort + s.flows}); err != nil {
			return nil, err
		}
	}
	return flows, nil
}

// Sent counts the packets sent so far.
func (flows Flows) Sent() (n uint64) {
	for _, s := range flows {
		n += s.Sent()
	}
	return n
}

// Arrived counts the packets that have reached a site.
func (flows Flows) Arrived(at *Site) (n uint64) {
	for _, s := range flows {
		n += at.Arrived(s).Packets
	}
	return n
}

// Deliver sends each flow's next packets back to back, and waits until all of
// them have reached the site. It keeps few enough in flight for every queue.
func (flows Flows) Deliver(ctx context.Context, to *Site, packets int) error {
	var sender errgroup.Group
	sender.Go(func() error {
		pinToCPU(0)
		for some := range slices.Chunk(flows, 128) {
			missing := some.Sent() - some.Arrived(to)
			for _, s := range some {
				if err := s.Send(packets); err != nil {
					return err
				}
			}
			if err := Until(ctx, func() error {
				if n := some.Sent() - some.Arrived(to) - missing; n != 0 {
					return fmt.Errorf("%d packets have not reached %s", n, to.Name)
				}
				return nil
			}); err != nil {
				return err
			}
		}
		return nil
	})
	return sender.Wait()
}

// Steady sends the flows' packets in turn until stop is called, from each of
// two CPUs up to 2,000 a second.
func (flows Flows) Steady() (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	var senders errgroup.Group
	for cpu, share := range []Flows{flows[:len(flows)/2], flows[len(flows)/2:]} {
		senders.Go(func() error {
			pinToCPU(cpu)
			tick := time.NewTicker(2 * time.Millisecond)
			defer tick.Stop()
			for i := 0; ctx.Err() == nil; i++ {
				if err := share[i%len(share)].Send(1); err != nil {
					return err
				}
				if i%4 == 0 {
					<-tick.C
				}
			}
			return nil
		})
	}
	return func() error {
		cancel()
		return senders.Wait()
	}
}

// pinToCPU confines the calling goroutine, for the rest of its life, to the
// nth of our CPUs. The kernel queues packets by CPU, so a sender that moves can
// overtake itself.
func pinToCPU(n int) {
	runtime.LockOSThread()
	var allowed, one unix.CPUSet
	if unix.SchedGetaffinity(0, &allowed) != nil {
		return
	}
	for cpu, skip := 0, n%allowed.Count(); one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			if skip == 0 {
				one.Set(cpu)
			}
			skip--
		}
	}
	_ = unix.SchedSetaffinity(0, &one) // it is one that we may use
}
