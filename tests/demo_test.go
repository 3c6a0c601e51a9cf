package tests

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// A demoRun is `vtpe demo` inside a node, which stands for the user's machine.
type demoRun struct {
	*lab.Process
	binary string
	host   *node
	kernel []string
	temp   string
	lines  *bufio.Scanner
	text   string // printed so far
}

func startDemo(t *testing.T, flags ...string) *demoRun {
	t.Helper()
	return startDemoOf(t, vtpe, exec.Command(vtpe, append([]string{"demo"}, flags...)...))
}

// startPackagedDemo runs the binary from the .deb, where the source tree is an empty directory.
func startPackagedDemo(t *testing.T) *demoRun {
	t.Helper()
	labtest.NeedTool(t, "unshare")
	binary := filepath.Join(unpacked(t), "usr/bin/vtpe")
	const script = `mount -t tmpfs none "$0"; exec "$1" demo`
	return startDemoOf(t, binary, exec.Command("unshare", "--mount", "sh", "-ec", script, labtest.Root(t), binary))
}

func startDemoOf(t *testing.T, binary string, cmd *exec.Cmd) *demoRun {
	t.Helper()
	// Not parallel: the demo has a time limit, and is a whole network by itself.
	n := networkOf(t, binary)
	d := &demoRun{binary: binary, host: n.addNode(1, lab.Veth), temp: t.TempDir()}
	d.kernel = d.host.settledKernel()
	r, w, err := os.Pipe()
	n.must(err, r.SetReadDeadline(time.Now().Add(4*time.Minute)))
	defer w.Close()
	t.Cleanup(func() { r.Close() })

	cmd.Dir, cmd.Stdout, cmd.Stderr = d.temp, w, w
	// With no PATH it can call no other program.
	cmd.Env = []string{"GORACE=" + os.Getenv("GORACE"), "HOME=" + d.temp, "TMPDIR=" + d.temp}
	d.Process, err = d.host.Spawn(cmd)
	n.must(err)
	d.lines = bufio.NewScanner(r)
	return d
}

// readUntil reads up to a line that has the text.
func (d *demoRun) readUntil(text string) {
	d.host.net.Helper()
	for d.lines.Scan() {
		d.text += d.lines.Text() + "\n"
		if strings.Contains(d.lines.Text(), text) {
			return
		}
	}
	d.host.net.Fatalf("the demo did not print %q (%v):\n%s", text, d.lines.Err(), d.text)
}

// daemons returns the processes that the demo started: they have its HOME.
func (d *demoRun) daemons() (found []string) {
	processes, _ := filepath.Glob("/proc/[0-9]*") // the pattern is valid
	for _, p := range processes {
		// A process that ends meanwhile reads as empty.
		command, _ := os.ReadFile(p + "/cmdline")
		if !strings.HasPrefix(string(command), d.binary+"\x00run\x00") {
			continue
		}
		if environment, _ := os.ReadFile(p + "/environ"); strings.Contains(string(environment), "HOME="+d.temp+"\x00") {
			found = append(found, p)
		}
	}
	return found
}

// end waits for the demo to end, and checks that it left nothing behind.
func (d *demoRun) end() error {
	n := d.host.net
	n.Helper()
	for d.lines.Scan() {
		d.text += d.lines.Text() + "\n"
	}
	n.must(d.lines.Err())
	status := d.Wait()
	n.eventually(func() error {
		if left := d.daemons(); len(left) > 0 {
			return fmt.Errorf("daemons are left: %v", left)
		}
		return nil
	})
	d.host.awaitKernel(d.kernel)
	if files, err := os.ReadDir(d.temp); err != nil || len(files) > 0 {
		n.Errorf("files are left: %v %v", files, err)
	}
	return status
}

// awaitPage waits until a browser on the host would get something that matches.
func (d *demoRun) awaitPage(url, pattern string) {
	d.host.net.Helper()
	d.host.net.eventually(func() error {
		_, body, err := d.host.fetch(url)
		if err == nil && !regexp.MustCompile(pattern).MatchString(body) {
			err = fmt.Errorf("%s has no %s:\n%s", url, pattern, body)
		}
		return err
	})
}

func TestTheDemoReportsWhatWasDropped(t *testing.T) {
	d := startPackagedDemo(t)
	if err := d.end(); err != nil {
		t.Fatalf("%v\n%s", err, d.text)
	}
	t.Log(d.text)
	totals := regexp.MustCompile(`Packets dropped: (\d+)\. Packets reported: (\d+)\.`).FindStringSubmatch(d.text)
	if totals == nil || totals[1] != totals[2] || totals[1] == "0" {
		t.Errorf("the totals are %q", totals)
	}
	// Two customers, six pairs of PEs, three live tables and the last. Four of the pairs are cut.
	for pattern, count := range map[string]int{
		`(?m)^ +(red|blue) +pe\d +pe\d +UP .* ms$`:              28,
		`(?m)^ +(red|blue) +pe\d +pe\d +SILENT +\d+ +[1-9]\d+ `: 8,
		`(?m) ok$`: 12,
		`\x1b`:     0,
	} {
		if got := len(regexp.MustCompile(pattern).FindAllString(d.text, -1)); got != count {
			t.Errorf("%d matches of %s, want %d", got, pattern, count)
		}
	}
}

func TestTheInterconnectDemoTimesAVPNAndMeasuresEachAS(t *testing.T) {
	d := startDemo(t, "interconnect")
	if err := d.end(); err != nil {
		t.Fatalf("%v\n%s", err, d.text)
	}
	t.Log(d.text)
	for pattern, count := range map[string]int{
		`VLAN 10[01]\. From Set to the first ping: \d+ ms\.`:           2,
		`(?m)^ +(red|blue) +65001 +pe1 to border1 +\d{4,} +\d+ .* ms$`: 2,
		`(?m)^ +(red|blue) +65002 +border2 to pe2 +\d{4,} +\d+ .* ms$`: 2,
	} {
		if got := len(regexp.MustCompile(pattern).FindAllString(d.text, -1)); got != count {
			t.Errorf("%d matches of %s, want %d", got, pattern, count)
		}
	}
}

func TestTheSpreadingDemoShowsBeforeAndAfter(t *testing.T) {
	d := startDemo(t, "spreading")
	if err := d.end(); err != nil {
		t.Fatalf("%v\n%s", err, d.text)
	}
	t.Log(d.text)
	before, after, _ := strings.Cut(d.text, "After")
	for _, c := range []struct {
		text, pattern string
		count         int
	}{
		{before, `(?m) 4096 +100\.0%$`, 1}, {before, `(?m) 0 +0\.0%$`, 3},
		{after, `(?m)# +\d+ +(1[7-9]|2\d|3[0-2])\.\d%$`, 4}, {d.text, `Flows reordered: 0\.`, 2},
	} {
		if got := len(regexp.MustCompile(c.pattern).FindAllString(c.text, -1)); got != c.count {
			t.Errorf("%d matches of %s, want %d", got, c.pattern, c.count)
		}
	}
}

func TestTheDemoLeavesNothingWhenCutShort(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			d := startDemo(t)
			d.readUntil("Waiting for BGP")
			if got := d.daemons(); len(got) != 4 {
				t.Errorf("the daemons are %v, want four", got)
			}
			d.host.net.must(d.Signal(signal))
			err := d.end()
			if err == nil || signal == syscall.SIGINT && !strings.Contains(d.text, "interrupted") {
				t.Errorf("the demo ended with %v after:\n%s", err, d.text)
			}
		})
	}
}

func TestTheDemoCanBeKeptAndEntered(t *testing.T) {
	d := startDemo(t, "--keep")
	d.readUntil("Ctrl-C")
	// The tests do not depend on gnmic, so this takes the
	// printed way in, and looks for the daemon where gnmic would.
	way := regexp.MustCompile(`(?m)^nsenter (\S+) gnmic -a localhost --skip-verify`).FindStringSubmatch(d.text)
	if way == nil {
		t.Fatalf("no gnmic command in:\n%s", d.text)
	}
	if got := d.host.run("nsenter", way[1], "ss", "-Hltn"); !strings.Contains(got, "127.0.0.1:57400") {
		t.Errorf("in there, these listen:\n%s", got)
	}
	// The page is on the host's own loopback, and shows the bad link to pe2.
	page := regexp.MustCompile(`status page: (http://\S+)`).FindStringSubmatch(d.text)
	if page == nil {
		t.Fatalf("no URL in:\n%s", d.text)
	}
	d.awaitPage(page[1], `<title>vtpe`)
	d.awaitPage(page[1]+"page/overview.json", `"pe":"192.0.2.2","rd":"192.0.2.2:1","loss":[1-9]\d*,"delay":\d{4}`)
	d.host.net.must(d.Signal(syscall.SIGINT))
	if err := d.end(); err != nil {
		t.Errorf("%v\n%s", err, d.text)
	}
}

func TestTheDemoSaysThatItNeedsRoot(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, vtpe, "demo")
	cmd.Dir = "/"
	if os.Geteuid() == 0 {
		const nobody = 65534
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	out, err := cmd.CombinedOutput()
	if err == nil || !strings.Contains(string(out), "needs root") || strings.Count(string(out), "\n") != 1 {
		t.Errorf("want one line about root and a failure, got %v:\n%s", err, out)
	}
}
