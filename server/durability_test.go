package server

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/vishvananda/netlink"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"

	"vtpe/gen"
	"vtpe/internal/lab/labtest"
	"vtpe/internal/statedir"
)

const (
	serveVariable    = "VTPE_TEST_SERVE"
	isolatedVariable = "VTPE_TEST_ISOLATED"
)

func TestMain(m *testing.M) {
	if path := os.Getenv(serveVariable); path != "" {
		fmt.Println(serveUntilKilled(path))
		os.Exit(1)
	}
	goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) // ygot's logger starts one
}

func serveUntilKilled(path string) error {
	dir, err := statedir.Open(path)
	if err != nil {
		return err
	}
	s, err := New(Options{Dir: dir, ConfigFile: "testdata/pe.yaml", Listen: "127.0.0.1:0", Backend: newRouter()})
	if err != nil {
		return err
	}
	fmt.Println(s.Addr())
	return s.Serve(context.Background())
}

// isolated reports whether the test runs in mount and network namespaces of its
// own. If not, it has just run the test again in such.
func isolated(t *testing.T) bool {
	if os.Getenv(isolatedVariable) != "" {
		if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}); err != nil {
			t.Fatal(err)
		}
		return true
	}
	labtest.NeedRoot(t)
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v")
	cmd.Env = append(os.Environ(), isolatedVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS | syscall.CLONE_NEWNET}
	switch out, err := cmd.CombinedOutput(); {
	case errors.Is(err, syscall.EPERM):
		labtest.Missing(t, "needs namespaces: %v", err)
	case err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()):
		t.Errorf("%v\n%s", err, out)
	}
	return false
}

func (g *target) failsToStart(parts ...string) {
	g.Helper()
	applied := g.applied()
	if err := g.tryStart(); err == nil || !containsAll(err.Error(), parts) {
		g.Errorf("got %v, want an error with %q", err, parts)
	}
	g.equal(g.applied() == applied, true)
}

func (g *target) files() map[string]string {
	entries, err := os.ReadDir(g.path)
	g.check(err)
	files := map[string]string{}
	for _, e := range entries {
		files[e.Name()] = string(readFile(g, g.path+"/"+e.Name()))
	}
	return files
}

// spawn runs a server in a process of its own, and connects to it.
func (g *target) spawn() *exec.Cmd {
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(os.Environ(), serveVariable+"="+g.path)
	out, err := cmd.StdoutPipe()
	g.check(err)
	g.check(cmd.Start())
	g.Cleanup(func() { _ = cmd.Process.Kill() }) // if the test has not
	line, _ := bufio.NewReader(out).ReadString('\n')
	if _, _, err := net.SplitHostPort(line); err != nil || !strings.HasPrefix(line, "127.") {
		g.Fatalf("the server did not start: %s", line)
	}
	creds := credentials.NewTLS(g.trust(g.path + "/gnmi.crt"))
	conn, err := grpc.NewClient(strings.TrimSpace(line), grpc.WithTransportCredentials(creds))
	g.check(err)
	g.Cleanup(func() { conn.Close() })
	g.client = gpb.NewGNMIClient(conn)
	return cmd
}

func TestAKillAtAnyMomentLeavesTheOldOrTheNew(t *testing.T) {
	g, r := newTarget(t), rand.New(rand.NewPCG(1, 0))
	first, last := "/interfaces/interface[name=eth2]/config/description", red+"/config/description"
	write := func(n int) error { return g.trySet(update(first, strconv.Itoa(n), last, strconv.Itoa(n))) }
	acknowledged := 0
	for round := range 12 {
		cmd := g.spawn()
		if round == 0 {
			g.set(update(instances, manyVRFs(200))) // so that a write takes a while
			g.check(write(0))
		}
		n, _ := strconv.Atoi(g.get(first, "encoding: PROTO")[first])
		if n != acknowledged && n != acknowledged+1 {
			t.Fatalf("Set %d was acknowledged, and the server came back with %d", acknowledged, n)
		}
		g.has(leaves{last: strconv.Itoa(n)})

		time.AfterFunc(time.Duration(r.IntN(40_000))*time.Microsecond, func() { _ = cmd.Process.Kill() })
		for acknowledged = n; write(acknowledged+1) == nil; {
			acknowledged++
		}
		g.equal(fmt.Sprint(cmd.Wait()), "signal: killed")
	}
}

func TestAFullDiskRefusesTheSetAndLosesNothing(t *testing.T) {
	if !isolated(t) {
		return
	}
	g := newTarget(t)
	g.check(syscall.Mount("tmpfs", g.path, "tmpfs", 0, "size=256k"))
	defer func() {
		g.stop()
		g.check(syscall.Unmount(g.path, 0))
	}()
	g.start()
	before, applied := g.config(), g.applied()
	if err := os.WriteFile(g.path+"/filler", make([]byte, 1<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk did not fill: %v", err)
	}
	g.refused(g.trySet(remove(blue)), codes.Aborted, "no space left")
	g.equal(g.applied() == applied, true) // the router never heard of it

	g.try()
	g.refused(g.trySet(commit(update(), `id: "a" confirm {}`)), codes.Aborted, "no space left")
	g.set(commit(update(), `id: "a" cancel {}`))
	g.start()
	g.equal(g.config(), before)

	g.check(os.Remove(g.path + "/filler"))
	g.set(remove(blue))
}

func TestAFailedRenamePutsTheRouterBack(t *testing.T) {
	bubble(t, func(g *target) {
		g.setHook(&g.onApply, func(*gen.Root) error { return os.RemoveAll(g.path + "/.running.json.new") })
		g.refused(g.trySet(update(redPM+"/interval-ms", "20")), codes.Aborted, "rename")
		g.intervalAfter(0, 100)
	})
}

func TestTheFileReplacesOnlyWhenItHasChanged(t *testing.T) {
	bubble(t, func(g *target) {
		original := string(readFile(g, g.options.ConfigFile))
		g.set(update(redPM+"/interval-ms", "20"))
		edited := g.config()
		file := g.writeFile(g.TempDir()+"/pe.yaml", original)
		for _, g.options.ConfigFile = range []string{file, "", file} {
			g.start()
			g.intervalAfter(0, 20)
		}

		before := g.files()
		g.writeFile(file, strings.Replace(original, "interval-ms: 100", "interval-ms: 1", 1))
		g.failsToStart(file+": line 59: "+redPM+"/interval-ms", "out of range")
		g.writeFile(file, strings.Replace(original, "Café", "Bar", 1))
		g.setHook(&g.onApply, func(*gen.Root) error {
			return &ConfigError{red + "/config/table-id", errors.New("in use")}
		})
		g.failsToStart(file + ": line 35: " + red + "/config/table-id: in use")
		g.equal(g.files(), before)

		g.setHook(&g.onApply, nil)
		g.start()
		g.has(leaves{red + "/config/description": "Bar", redPM + "/interval-ms": "100"})

		g.options.ConfigFile = g.path + "/backup.json"
		g.start()
		g.equal(g.config(), edited)
	})
}

func TestADamagedConfigurationIsRefusedAndLeftAlone(t *testing.T) {
	g := newTarget(t)
	g.start()
	g.stop()
	g.check(os.Remove(g.path + "/gnmi.crt"))
	whole := g.files()["running.json"]
	for _, damaged := range []string{"", whole[:len(whole)/2], "{}", strings.Replace(whole, `"64500:1"`, `"x"`, 1)} {
		g.writeFile(g.path+"/running.json", damaged)
		before := g.files()
		g.failsToStart(g.path + "/running.json is damaged")
		g.equal(g.files(), before)
	}
}
