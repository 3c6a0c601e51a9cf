package tests

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"vtpe/internal/lab"
)

// Each mistake is made in VRF blue, beside red. The error must contain every text.
var mistakes = map[string]struct {
	make func(blue *lab.VRF)
	says []string
}{
	"malformed route target": {
		func(v *lab.VRF) { v.Import = []string{"65000"} },
		[]string{
			"network-instance[name=blue]/inter-instance-policies/import-export-policy/config/import-route-target",
			`"65000"`,
		},
	},
	"number out of range": {
		func(v *lab.VRF) { v.PM = lab.Object{"interval-ms": 5} },
		[]string{"network-instance[name=blue]/vt/pm/config/interval-ms", "5", "10"},
	},
	"misspelt leaf": {
		func(v *lab.VRF) { v.VT = lab.Object{"lable-mode": "REPLACE"} },
		[]string{"network-instance[name=blue]/vt/config", "lable-mode", "label-mode"},
	},
	"one RD in two VRFs": {
		func(v *lab.VRF) { v.RD = "192.0.2.1:1" },
		[]string{"network-instance[name=", "route-distinguisher", "192.0.2.1:1"},
	},
	"a core interface in a VRF": {
		func(v *lab.VRF) { v.Interfaces = []lab.Interface{{Name: lab.CoreInterface, Subnet: 9}} },
		[]string{"network-instance[name=blue]/interfaces/interface[id=core]", "core interface"},
	},
	"a next hop of the other family": {
		func(v *lab.VRF) { v.Static = map[netip.Prefix]string{behind[lab.IPv6].network: "198.18.1.2"} },
		[]string{"static[prefix=2001:db8:f000::/36]/next-hops/next-hop[index=0]", "198.18.1.2"},
	},
}

// configWithMistake returns the node's configuration with a mistake, after a valid
// change that must not take effect either.
func (p *node) configWithMistake(mistake func(*lab.VRF)) lab.Config {
	c := p.config()
	c.VRFs[0].Export = []string{"65000:99"}
	mistake(&c.VRFs[1])
	return c
}

// checkError returns nil if err is an error that contains every text.
func checkError(name string, err error, says ...string) error {
	if err == nil {
		return fmt.Errorf("%s: accepted", name)
	}
	for _, text := range says {
		if !strings.Contains(err.Error(), text) {
			return fmt.Errorf("%s: the error lacks %q: %w", name, text, err)
		}
	}
	return nil
}

// unchanged returns a check that the node's configuration, running and stored,
// and its kernel are as they are now.
func (p *node) unchanged() func() {
	p.net.Helper()
	running, stored, kernel := p.running(), p.stored(), p.settledKernel()
	return func() {
		p.net.Helper()
		p.net.must(differ("the stored configuration", stored, p.stored()))
		p.awaitKernel(kernel)
		if p.daemon == nil {
			p.start()
		}
		p.net.must(differ("the running configuration", running, p.running()))
	}
}

// stored returns the files of the state directory, less the daemon's own
// notes on the kernel and on labels.
func (p *node) stored() map[string]string {
	p.net.Helper()
	entries, err := os.ReadDir(p.StateDir())
	p.net.must(err)
	files := map[string]string{}
	for _, e := range entries {
		if name := e.Name(); e.Type().IsRegular() && name != "kernel.json" && name != "labels.json" && name != "lock" {
			text, err := os.ReadFile(filepath.Join(p.StateDir(), name))
			p.net.must(err)
			files[name] = string(text)
		}
	}
	return files
}

func TestABadSetNamesItsFaultAndChangesNothing(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	blue1, blue2 := blue(a, b)
	n.start()
	connect(blue1, blue2)
	checkRed, checkNode := checkUnchanged(a, b), a.pe.unchanged()

	refused := func(name string, edit lab.Edit, says ...string) {
		t.Helper()
		err := a.pe.daemon.Set(n.ctx(), edit)
		if wrong := checkError(name, err, says...); wrong != nil {
			t.Error(wrong)
		} else if status.Code(err) != codes.InvalidArgument {
			t.Errorf("%s: want InvalidArgument: %v", name, err)
		}
	}
	for name, mistake := range mistakes {
		refused(name, lab.Replace("/", a.pe.configWithMistake(mistake.make)), mistake.says...)
	}
	refused("one interface in two VRFs",
		lab.Update(blue1.path()+"/interfaces/interface[id=blue]/config/interface", "red"),
		"/config/interface", `"red" is already in VRF`)
	checkNode()
	checkRed()
}

func TestABadFileNamesItsFaultAndChangesNothing(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	blue1, blue2 := blue(a, b)
	n.start()
	connect(a, b)
	connect(blue1, blue2)
	check := a.pe.unchanged()
	a.pe.stop()

	for name, mistake := range mistakes {
		file := n.file("bad.json", a.pe.configWithMistake(mistake.make))
		says := append([]string{"bad.json"}, mistake.says...)

		n.must(os.Truncate(a.pe.LogFile(), 0)) // Start's error quotes it
		_, err := a.pe.Start(n.ctx(), "--config", file)
		if wrong := checkError("run, "+name, err, append(says, "exit status 1")...); wrong != nil {
			t.Error(wrong)
		}

		out, err := exec.CommandContext(n.ctx(), vtpe, "check", file).CombinedOutput()
		if err != nil {
			err = fmt.Errorf("%s", out)
		}
		if wrong := checkError("check, "+name, err, says...); wrong != nil {
			t.Error(wrong)
		}
	}
	check()
	connect(a, b)
}

func TestCheckPrintsWhatRunAccepts(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	for _, pe := range n.nodes {
		canonical, err := exec.CommandContext(n.ctx(), vtpe, "check", n.file("good.json", pe.config())).Output()
		file := filepath.Join(n.lab.Dir, "canonical.json")
		n.must(err, os.WriteFile(file, canonical, 0o600))
		pe.start("--config", file)
	}
	connect(a, b)
}
