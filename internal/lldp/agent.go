package lldp

import (
	"log/slog"
	"math"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// Config is what the agent says, and where.
type Config struct {
	Address    netip.Addr // the management address, and the chassis ID
	SystemName string
	Hello      time.Duration  // between frames
	Ports      map[string]int // the index of each interface that is up, by name
}

// Chassis returns the chassis ID that the agent sends.
func (c Config) Chassis() ID { return ID{networkAddress, string(addressBytes(c.Address))} }

// ttl returns the time to live that the agent sends, in seconds.
func (c Config) ttl() uint16 { return uint16(min(holdMultiplier*c.Hello/time.Second, math.MaxUint16)) }

func (c Config) message(port string) message {
	return message{
		Chassis: c.Chassis(), Port: ID{interfaceName, port}, TTL: c.ttl(),
		PortDescription: port, SystemName: c.SystemName, SystemDescription: "vtpe",
		Capabilities: capabilityRouter, Enabled: capabilityRouter,
		Addresses: []ManagementAddress{{Address: c.Address, Numbering: numberingUnknown}},
	}
}

// An Agent speaks LLDP on some interfaces. It is safe for concurrent use.
type Agent struct {
	log     *slog.Logger
	changed func(port string)
	wg      sync.WaitGroup

	mu     sync.Mutex
	config Config
	ports  map[string]*port
}

type port struct {
	name   string
	index  int
	socket *socket
	timer  *time.Timer
	table
}

// New returns an agent with no ports. It calls changed, which must not block, when it has learned
// or forgotten something on a port.
func New(log *slog.Logger, changed func(port string)) *Agent {
	return &Agent{log: log, changed: changed, ports: map[string]*port{}}
}

// Configure converges on c. A port that cannot be opened is logged, and hears no neighbor.
func (a *Agent) Configure(c Config) {
	a.mu.Lock()
	defer a.mu.Unlock()
	old := a.config
	a.config = c
	for name, p := range a.ports {
		gone := c.Ports[name] != p.index
		if gone || c.Address != old.Address {
			shutdown := message{Chassis: old.Chassis(), Port: ID{interfaceName, name}}
			_ = p.socket.send(shutdown.marshal()) // it may be down
		}
		if gone {
			a.remove(p)
		} else if c.Address != old.Address || c.SystemName != old.SystemName || c.Hello != old.Hello {
			p.startFastTx(time.Now())
			p.timer.Reset(0)
		}
	}
	for name, index := range c.Ports {
		if a.ports[name] == nil {
			a.add(name, index)
		}
	}
}

func (a *Agent) add(name string, index int) {
	s, err := openSocket(index)
	if err != nil {
		a.log.Error("LLDP cannot run", "interface", name, "cause", err)
		return
	}
	p := &port{name: name, index: index, socket: s}
	p.startFastTx(time.Now())
	p.timer = time.AfterFunc(0, func() { a.step(p, linkAddress{}, nil) })
	a.ports[name] = p
	a.wg.Go(func() {
		buffer := make([]byte, 9216)
		for {
			frame, source, open := s.receive(buffer)
			if !open {
				return
			}
			a.step(p, source, frame)
		}
	})
}

func (a *Agent) remove(p *port) {
	delete(a.ports, p.name)
	p.timer.Stop()
	p.socket.Close()
}

// step takes in a frame, if there is one, and does what is due.
func (a *Agent) step(p *port, source linkAddress, frame []byte) {
	a.mu.Lock()
	if a.ports[p.name] != p {
		a.mu.Unlock()
		return
	}
	now := time.Now()
	changed := p.expire(now)
	if frame != nil && p.receive(now, source, frame) {
		changed = true
	}
	if p.shouldSend(now, a.config.Hello) && p.socket.send(a.config.message(p.name).marshal()) == nil {
		p.counters.Out++
	}
	p.timer.Reset(p.next().Sub(now))
	a.mu.Unlock()
	if changed {
		a.changed(p.name)
	}
}

// Announce sends on a port without waiting for the interval, for a neighbor that may have restarted.
func (a *Agent) Announce(name string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if p := a.ports[name]; p != nil {
		p.startFastTx(time.Now())
		p.timer.Reset(0)
	}
}

// Port returns what a port has heard and counted.
func (a *Agent) Port(name string) ([]Neighbor, Counters) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if p := a.ports[name]; p != nil {
		return slices.Clone(p.neighbors), p.counters
	}
	return nil, Counters{}
}

// Close stops the agent without sending a shutdown frame.
func (a *Agent) Close() {
	a.mu.Lock()
	for _, p := range a.ports {
		a.remove(p)
	}
	a.mu.Unlock()
	a.wg.Wait()
}
