package bmp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// CollectorConfig is what a collector should be.
type CollectorConfig struct {
	Address    netip.Addr // to listen on; unset for all
	Port       uint16
	Allowed    []netip.Prefix // who may connect; with none, nothing listens
	LabelType  uint8          // the type of the label message
	MaxRouters int
	MaxLabels  int // of one router; one more ends its session
}

func (c CollectorConfig) allows(a netip.Addr) bool {
	return slices.ContainsFunc(c.Allowed, func(p netip.Prefix) bool { return p.Contains(a) })
}

// endpoint is where to listen, or empty for nowhere.
func (c CollectorConfig) endpoint() string {
	switch {
	case len(c.Allowed) == 0:
		return ""
	case c.Address.IsValid():
		return netip.AddrPortFrom(c.Address, c.Port).String()
	}
	return fmt.Sprintf(":%d", c.Port)
}

// keepAlive finds out in 25 seconds that the other end has vanished. BMP has
// no message for that, and a quiet session is normal.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 10 * time.Second, Interval: 5 * time.Second, Count: 3}

// Collector is a monitoring station that keeps the labels of its routers.
type Collector struct {
	log     *slog.Logger
	changed func(router netip.Addr, label uint32)
	running sync.WaitGroup

	mu        sync.Mutex
	config    CollectorConfig
	listener  net.Listener
	endpoint  string // the listener's
	accepting bool
	routers   map[netip.Addr]*router
	refused   uint64
}

// NewCollector returns a collector that does not listen yet. It calls changed
// when a label comes, changes or goes, and with label zero when a session
// does. That must neither block nor call back.
func NewCollector(log *slog.Logger, changed func(router netip.Addr, label uint32)) *Collector {
	return &Collector{log: log, changed: changed, routers: map[netip.Addr]*router{}}
}

// Listen does the part of Configure that can fail, and ends no session. New connections may
// wait until Configure is called, with this config or the one before.
func (c *Collector) Listen(config CollectorConfig) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.moveTo(config.endpoint())
}

// moveTo goes back to the old endpoint if it cannot listen on the new one.
func (c *Collector) moveTo(endpoint string) error {
	old := c.endpoint
	if endpoint == old {
		return nil
	}
	if err := c.listen(endpoint); err != nil {
		defer c.startAccepting()
		return errors.Join(fmt.Errorf("BMP collector: %w", err), c.listen(old))
	}
	return nil
}

// Configure converges on config, and ends the sessions that it no longer
// allows. If it cannot listen, nothing has changed.
func (c *Collector) Configure(config CollectorConfig) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.moveTo(config.endpoint()); err != nil {
		return err
	}
	c.startAccepting()
	retyped := config.LabelType != c.config.LabelType
	c.config = config
	for _, r := range c.routers {
		switch {
		case config.endpoint() == "":
			c.drop(r, errors.New("the collector is stopping"))
		case !config.allows(r.Address):
			c.drop(r, errors.New("its address is no longer allowed"))
		case retyped:
			c.drop(r, errors.New("the type of the label message has changed"))
		case len(r.labels) > config.MaxLabels || len(c.routers) > config.MaxRouters:
			c.drop(r, errors.New("a limit has been lowered"))
		}
	}
	return nil
}

// Close ends every session and waits for their goroutines.
func (c *Collector) Close() {
	_ = c.Configure(CollectorConfig{}) // only listening can fail
	c.running.Wait()
}

// listen closes the old socket first, since the new one may overlap it.
func (c *Collector) listen(endpoint string) error {
	if c.listener != nil {
		c.listener.Close()
		c.listener, c.endpoint, c.accepting = nil, "", false
	}
	if endpoint == "" {
		return nil
	}
	l, err := (&net.ListenConfig{KeepAliveConfig: keepAlive}).Listen(context.Background(), "tcp", endpoint)
	if err != nil {
		return err
	}
	c.listener, c.endpoint = l, endpoint
	return nil
}

func (c *Collector) startAccepting() {
	if l := c.listener; l != nil && !c.accepting {
		c.accepting = true
		c.running.Go(func() { c.accept(l) })
	}
}

func (c *Collector) accept(l net.Listener) {
	for failing := false; ; {
		conn, err := l.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err == nil:
			c.admit(conn, conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone(""))
		case !failing:
			c.log.Warn("the BMP collector cannot accept a connection", "cause", err)
		}
		failing = err != nil
		if failing {
			time.Sleep(time.Second)
		}
	}
}

func (c *Collector) admit(conn net.Conn, from netip.Addr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch old := c.routers[from]; {
	case !c.config.allows(from):
		c.refuse(conn, from, "its address is not allowed")
		return
	case old != nil:
		// The router has restarted, or has given up on a session that we still believe in.
		c.drop(old, errors.New("it has connected again"))
	case len(c.routers) >= c.config.MaxRouters:
		c.refuse(conn, from, fmt.Sprintf("there are %d routers already", len(c.routers)))
		return
	}
	r := newRouter(conn, from)
	c.routers[from] = r
	c.changed(from, 0)
	c.log.Info("a BMP router has connected", "router", from)
	c.running.Go(func() { c.serve(r) })
}

func (c *Collector) refuse(conn net.Conn, from netip.Addr, cause string) {
	c.refused++
	conn.Close()
	c.log.Warn("refused a BMP connection", "router", from, "cause", cause)
}

// Addr returns where the collector listens, if it does.
func (c *Collector) Addr() (a netip.AddrPort) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.listener != nil {
		a = c.listener.Addr().(*net.TCPAddr).AddrPort()
	}
	return a
}

// Refused returns how many connections have been turned away.
func (c *Collector) Refused() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.refused
}

// Routers returns the routers that are connected, by address.
func (c *Collector) Routers() (states []RouterState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, a := range slices.SortedFunc(maps.Keys(c.routers), netip.Addr.Compare) {
		s := c.routers[a].RouterState
		s.Labels = len(c.routers[a].labels)
		states = append(states, s)
	}
	return states
}

// Labels returns the labels of a router, in order.
func (c *Collector) Labels(router netip.Addr) (labels []uint32) {
	c.mu.Lock()
	if r := c.routers[router]; r != nil {
		labels = slices.Collect(maps.Keys(r.mappings))
	}
	c.mu.Unlock()
	slices.Sort(labels)
	return labels
}

// Mapping returns what a router's label stands for.
func (c *Collector) Mapping(router netip.Addr, label uint32) (m Mapping, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r := c.routers[router]; r != nil {
		m, ok = r.mappings[label]
	}
	return m, ok
}

// Label returns a router's label for m, or zero, and whether the router is connected.
func (c *Collector) Label(router netip.Addr, m Mapping) (label uint32, connected bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r := c.routers[router]; r != nil {
		return r.labels[m], true
	}
	return 0, false
}
