package tests

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

const (
	serviceUser = 65534
	// An abstract name belongs to its network namespace, so each node has its own.
	notifySocket = "@service-manager"
)

// unitSetting returns the words of a setting in the packaged unit.
func unitSetting(t *testing.T, name string) []string {
	t.Helper()
	unit := readText(t, unpacked(t), "lib/systemd/system/vtpe.service")
	found := regexp.MustCompile(`(?m)^`+name+`=(.*)$`).FindAllStringSubmatch(unit, -1)
	if len(found) != 1 {
		t.Fatalf("the unit sets %s %d times", name, len(found))
	}
	return strings.Fields(found[0][1])
}

// A service is a network whose daemons are the packaged binary, run as the unit runs it: with the
// packaged configuration, by a user who is not root, and with no capabilities but some.
type service struct {
	*network
	dir string // has the state directories, since that user cannot reach the lab's
}

func newService(t *testing.T, capabilities []string) service {
	t.Helper()
	labtest.NeedRoot(t)
	labtest.NeedTool(t, "setpriv")
	root := unpacked(t)
	dir, err := os.MkdirTemp(filepath.Dir(root), "service")
	if err != nil {
		t.Fatal(err)
	}
	set := strings.ToLower("-all," + strings.ReplaceAll(strings.Join(capabilities, ","), "CAP_", "+"))
	script := fmt.Sprintf(`#!/bin/sh
state=%[1]s/${3##*/}
echo $$ >"$state.pid"
[ "$1" != run ] || set -- "$@" --config %[2]s/etc/vtpe/vtpe.yaml
NOTIFY_SOCKET=%[3]s exec setpriv --reuid=%[4]d --regid=%[4]d --clear-groups --no-new-privs --pdeathsig=keep \
	--bounding-set=%[5]s --inh-caps=%[5]s --ambient-caps=%[5]s %[2]s/usr/bin/vtpe "$@" --state-dir "$state"
`, dir, root, notifySocket, serviceUser, set)
	// A file that this process wrote could still be open in a child of another test, and so be busy.
	mustOutput(t, dir, nil, "sh", "-ec", `printf %s "$0" >start; chmod +x start`, script)
	s := service{networkOf(t, filepath.Join(dir, "start")), dir}
	s.must(os.Chown(dir, serviceUser, serviceUser))
	return s
}

// manage listens as the node's service manager, and returns a function that checks the next message.
func (s service) manage(p *node) (expect func(string)) {
	s.Helper()
	var socket net.PacketConn
	s.must(p.Do(func() (err error) {
		socket, err = net.ListenPacket("unixgram", notifySocket)
		return err
	}))
	s.Cleanup(func() { socket.Close() })
	return func(want string) {
		s.Helper()
		s.must(socket.SetReadDeadline(time.Now().Add(rig.Patience)))
		message := make([]byte, 256)
		size, _, err := socket.ReadFrom(message)
		s.must(err, differ("the notification", want, string(message[:size])))
	}
}

// checkCapabilities checks the capabilities that each thread of the node's daemon may use.
func (s service) checkCapabilities(p *node, want uint64) {
	s.Helper()
	pid := strings.TrimSpace(readText(s.T, s.dir, p.Name+".pid"))
	threads, _ := filepath.Glob("/proc/" + pid + "/task/*/status") // the pattern is valid
	seen := 0
	for _, thread := range threads {
		status, _ := os.ReadFile(thread) // it may have ended
		if found := regexp.MustCompile(`CapPrm:\s*(\w+)`).FindSubmatch(status); found != nil {
			got, err := strconv.ParseUint(string(found[1]), 16, 64)
			s.must(err, differ("the capabilities in "+thread, want, got))
			seen++
		}
	}
	if seen < 2 {
		s.Fatalf("the daemon has %d threads", seen)
	}
}

func TestTheServiceForwardsAndRestartsWithItsCapabilities(t *testing.T) {
	t.Parallel()
	capabilities := unitSetting(t, "AmbientCapabilities")
	s := newService(t, capabilities)
	s.must(differ("the bounding set", capabilities, unitSetting(t, "CapabilityBoundingSet")))
	a, b := s.red(lab.Veth)
	other := s.addNode(3, lab.Veth)
	border, err := lab.JoinBorders(a.pe.Host, other.Host, 0, lab.Veth)
	s.must(err)
	expect := s.manage(a.pe)
	before := a.pe.settledKernel()

	a.pe.start()
	expect("READY=1")
	s.checkCapabilities(a.pe, 1<<unix.CAP_NET_ADMIN|1<<unix.CAP_NET_RAW|1<<unix.CAP_NET_BIND_SERVICE)
	listeners := strings.TrimSpace(a.pe.run("ss", "-Hltun"))
	if strings.Contains(listeners, "\n") || !strings.Contains(listeners, "127.0.0.1:57400") {
		t.Errorf("with the packaged configuration, these listen:\n%s", listeners)
	}

	// The border link comes up only by LLDP, and a session on port 179 with TCP MD5.
	const otherAS = lab.AS + 3
	b.pe.start()
	other.start()
	a.pe.set(lab.Replace("/", a.pe.config()), border[0].Declare(otherAS, lab.Object{"role": "ACTIVE"}))
	b.pe.apply()
	other.set(other.config().InAS(otherAS), border[1].Declare(lab.AS, lab.Object{"role": "PASSIVE"}))
	a.pe.await(border[0].Path()+"/state", want{"up": true})
	connect(a, b)

	// It can inspect the host, and finds only what is wrong.
	a.pe.run("ip", "address", "add", "100.64.0.1/24", "dev", "red")
	a.pe.await(problemPath("foreign-address", "red"), want{"cuts-off": false})
	for path := range a.pe.read(problemsPath) {
		if !strings.Contains(path, "foreign-address") {
			t.Errorf("it has another host problem: %s", path)
		}
	}
	a.pe.run("ip", "address", "del", "100.64.0.1/24", "dev", "red")

	label := a.vtLabel(b)
	a.transferring(b)
	a.pe.kill()
	a.pe.restart()
	expect("READY=1")
	s.stopTraffic()
	s.must(differ("the VT label, which only a takeover keeps", label, a.vtLabel(b)))
	b.transfer(a, 1<<20)
	if log := a.pe.Log(); strings.Contains(log, "not permitted") || strings.Contains(log, "permission denied") {
		t.Error("the daemon was refused something")
	}

	a.pe.stop()
	expect("STOPPING=1")
	s.must(a.pe.Cleanup())
	a.pe.awaitKernel(before)
}

func TestTheServiceNeedsEachOfItsCapabilities(t *testing.T) {
	t.Parallel()
	all := unitSetting(t, "AmbientCapabilities")
	for i, lacking := range all {
		t.Run(lacking, func(t *testing.T) {
			s := newService(t, slices.Delete(slices.Clone(all), i, i+1))
			pe, _ := s.twoPEs(lab.Veth)
			daemon, err := pe.Start(s.ctx())
			if err == nil {
				pe.daemon = daemon
				err = daemon.Set(s.ctx(), lab.Replace("/", pe.config()))
			}
			want := map[string]string{
				"CAP_SYS_ADMIN":        "eBPF datapath",
				"CAP_NET_BIND_SERVICE": "179: bind: permission denied",
			}[lacking]
			if want == "" {
				want = lacking
			}
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("want an error with %q, got %v", want, err)
			}
		})
	}
}

func TestSystemdAcceptsTheUnit(t *testing.T) {
	t.Parallel()
	labtest.NeedTool(t, "systemd-analyze")
	root, dir := unpacked(t), t.TempDir()
	// It looks for the program, which is not installed.
	packaged := readText(t, root, "lib/systemd/system/vtpe.service")
	unit := strings.ReplaceAll(packaged, "=/usr/bin/vtpe ", "="+root+"/usr/bin/vtpe ")
	if err := os.WriteFile(filepath.Join(dir, "vtpe.service"), []byte(unit), 0o644); err != nil {
		t.Fatal(err)
	}
	// An unknown setting is only a warning. Other units may have warnings of their own.
	got := mustOutput(t, dir, nil, "systemd-analyze", "verify", "--man=no", "./vtpe.service")
	if strings.Contains(got, "vtpe") {
		t.Error(got)
	}
}
