package fib

import (
	"bytes"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
	"vtpe/internal/lab/labtest"
)

// isolated runs a test in a process and a network namespace of its own.
func isolated(t *testing.T, test func(r *rig)) {
	labtest.NeedRoot(t)
	labtest.NeedTool(t, "ip")
	if os.Getenv("VTPE_TEST_ISOLATED") != "" {
		test(newRig(t))
		return
	}
	t.Parallel()
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v")
	cmd.Env = append(os.Environ(), "VTPE_TEST_ISOLATED=1", "GORACE=atexit_sleep_ms=0")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET}
	out, err := cmd.CombinedOutput()
	if err != nil || !bytes.Contains(out, []byte("--- PASS: "+t.Name())) {
		t.Fatalf("%v\n%s", err, out)
	}
}

const compatMode = "ipv4/nexthop_compat_mode"

const (
	redLabel, blueLabel = 100, 200 // our VPN labels
	localVT, remoteVT   = 101, 5001
	remoteVPN           = 5000
)

var (
	ourPE, theirPE = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	redTunnel      = TunnelKey{VRF: "red", PE: theirPE, RD: 7}
	otherTunnel    = TunnelKey{VRF: "red", PE: theirPE, RD: 8}
	nearMAC        = net.HardwareAddr{2, 0, 0, 0, 0, 1}
	farMAC         = net.HardwareAddr{2, 0, 0, 0, 0, 2}
)

// rig is a PE whose interfaces are taps, so that the test is at the far end of every wire.
type rig struct {
	*testing.T
	*FIB
	store           memoryStore
	capacity        Capacity
	log             io.Writer
	core, red, blue *tap

	mu    sync.Mutex
	local map[string][]netip.Prefix
}

type memoryStore map[string][]byte

func (s memoryStore) WriteFile(name string, data []byte) error { s[name] = data; return nil }

func (s memoryStore) ReadFile(name string) ([]byte, error) {
	if s[name] == nil {
		return nil, fs.ErrNotExist
	}
	return s[name], nil
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, log: failOnWrite{t}, store: memoryStore{}, local: map[string][]netip.Prefix{}}
	r.must(rtnl.WriteSysctl("ipv4/conf/all/rp_filter", "1"))
	r.core, r.red, r.blue = r.newTap("core"), r.newTap("red"), r.newTap("blue")
	r.ip("link set lo up", "address add 192.0.2.1/32 dev lo", "address add 2001:db8:ffff::1/128 dev lo",
		"address add 203.0.113.1/24 dev core", "route add 192.0.2.2 via 203.0.113.2 metric 30")
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) ip(commands ...string) (output string) {
	r.Helper()
	for _, c := range commands {
		out, err := exec.Command("ip", strings.Fields(c)...).CombinedOutput()
		if err != nil {
			r.Fatalf("ip %s: %v: %s", c, err, out)
		}
		output += string(out)
	}
	return output
}

func (r *rig) open() {
	r.Helper()
	f, err := Open(Options{
		Log:      slog.New(slog.NewTextHandler(r.log, nil)),
		Capacity: r.capacity,
		Store:    r.store,
		VRFChanged: func(vrf string, s VRFState) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.local[vrf] = nil
			for _, route := range s.Routes {
				r.local[vrf] = append(r.local[vrf], route.Prefix)
			}
		},
		LinkChanged:     func(string) {},
		UnderlayChanged: func() {},
	})
	r.must(err)
	r.FIB = f
}

// hostEvent matches the lines that tell of what the tests themselves do to links and routes.
var hostEvent = regexp.MustCompile(
	`msg="(interface (up|down)|a PE is (unreachable|reachable again)|a host problem .*?)"`)

// failOnWrite makes any other log line a failure: it tells of what went wrong.
type failOnWrite struct{ t *testing.T }

func (w failOnWrite) Write(line []byte) (int, error) {
	if !hostEvent.Match(line) && w.t.Context().Err() == nil { // afterwards the taps go
		w.t.Errorf("logged: %s", line)
	}
	return len(line), nil
}

// port returns a port with these addresses.
func port(name string, addresses ...string) Port {
	return Port{Name: name, Addresses: prefixes(addresses...)}
}

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

// twoCustomers have the same addresses, but for one more in blue.
func twoCustomers() Config {
	shared, bluesAlone := prefixes("198.18.1.1/24", "2001:db8:1::1/64"), prefixes("198.18.2.9/29", "2001:db8:2::9/126")
	return Config{
		Transport:      Transport{Source: ourPE, Encapsulation: GRE},
		CoreInterfaces: []string{"core"},
		VRFs: []VRF{
			{Name: "red", Ports: []Port{{Name: "red", Addresses: shared}}},
			{Name: "blue", Ports: []Port{{Name: "blue", Addresses: slices.Concat(shared, bluesAlone)}}},
		},
	}
}

// start gives red, and not blue, a remote site and a VT to it.
func (r *rig) start() {
	r.Helper()
	r.open()
	r.must(r.Configure(twoCustomers()))
	r.SetLabel(redLabel, "red", Hop{})
	r.SetLabel(blueLabel, "blue", Hop{})
	r.SetVT(redTunnel, VT{LocalLabel: localVT, RemoteLabel: remoteVT})
	for _, p := range prefixes("198.18.2.0/24", "2001:db8:2::/64") {
		r.SetRoute("red", p, []Via{{PE: theirPE, RD: 7, Label: remoteVPN}})
	}
	r.flush()
}

// flush waits for the remote routes to reach the kernel.
func (r *rig) flush() {
	r.changeKernel(r.routes.Flush)
	r.changeKernel(r.routes.Revise)
}

func (r *rig) eventually(what string, met func() bool) {
	r.Helper()
	for deadline := time.Now().Add(20 * time.Second); !met(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (r *rig) exports(vrf string, texts ...string) {
	r.Helper()
	r.eventually(vrf+" exports "+strings.Join(texts, " "), func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return slices.Equal(r.local[vrf], prefixes(texts...))
	})
}

// drops checks that a frame is dropped, for this reason alone. A tap runs the datapath within the write.
func (r *rig) drops(name, reason string, from *tap, frame []byte) {
	r.Helper()
	want, err := r.Drops()
	r.must(err)
	want[reason]++
	from.send(frame)
	if got, _ := r.Drops(); !maps.Equal(got, want) {
		r.Errorf("%s: want one more %s:\n got %v\nwant %v", name, reason, got, want)
	}
}

type tap struct {
	r    *rig
	file *os.File
}

// newTap makes a link that is up, knows its neighbors, and says nothing of its own.
func (r *rig) newTap(name string) *tap {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	r.must(err)
	request, err := unix.NewIfreq(name)
	r.must(err)
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	if name == "blue" { // so that one port is past the datapath's array of them
		r.must(unix.IoctlSetPointerInt(fd, unix.TUNSETIFINDEX, 70_000))
	}
	r.must(unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	r.ip("link set "+name+" address "+nearMAC.String()+" addrgenmode none", "link set "+name+" up")
	for _, neighbor := range []string{"203.0.113.2", "198.18.1.2", "198.18.1.3", "2001:db8:1::2"} {
		r.ip("neighbor add " + neighbor + " dev " + name + " lladdr " + farMAC.String())
	}
	t := &tap{r, os.NewFile(uintptr(fd), name)}
	r.Cleanup(func() { t.file.Close() })
	return t
}

func (t *tap) send(frame []byte) {
	t.r.Helper()
	_, err := t.file.Write(frame)
	t.r.must(err)
}

// nextFrame returns the next unicast frame.
func (t *tap) nextFrame() []byte {
	t.r.Helper()
	t.r.must(t.file.SetReadDeadline(time.Now().Add(20 * time.Second)))
	for frame := make([]byte, 2000); ; {
		n, err := t.file.Read(frame)
		t.r.must(err)
		if frame[0]&1 == 0 {
			return frame[:n]
		}
	}
}

// next returns the IP packet in it.
func (t *tap) next() []byte {
	t.r.Helper()
	frame := t.nextFrame()
	if ipv6 := frame[12] == 0x86; ipv6 != (frame[14]>>4 == 6) || !bytes.HasPrefix(frame, farMAC) {
		t.r.Errorf("wrong Ethernet header in %x", frame)
	}
	return frame[14:]
}

func (t *tap) expect(name string, want []byte) {
	t.r.Helper()
	if got := t.next(); !bytes.Equal(got, want) {
		t.r.Errorf("%s:\n got %x\nwant %x", name, got, want)
	}
}
