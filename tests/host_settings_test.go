package tests

import (
	"os"
	"slices"
	"strings"
)

// A setting is something that an ordinary host has.
type setting struct {
	name  string
	apply func(*untidy) (undo func())

	// jolts says that packets may be lost as it is applied: the kernel empties a queue, or the daemon has to
	// put something back. From then on, none may be.
	jolts bool
	// often puts it in half of all rounds, since others mean little without it.
	often bool
	// needs, if not nil, picks the rounds that it fits.
	needs func(*round) bool
	// internal says that it is for vtpe0 or vtpe1, which the first daemon makes.
	internal bool
	// early says that it would race with a running daemon.
	early bool

	// An obstacle is a setting that cannot work. It has the kind of its problem, and the paths that it may cut.
	problem string
	cuts    func(*untidy, path) bool
	// slowly says that those paths work until some cache runs out.
	slowly bool
}

// onPE makes a setting's function of two scripts.
func onPE(apply, undo string) func(*untidy) func() {
	return func(u *untidy) func() {
		u.shell(u.pe.Host, apply)
		return func() { u.shell(u.pe.Host, undo) }
	}
}

// together applies several things in order, and undoes them in reverse.
func together(parts ...func(*untidy) func()) func(*untidy) func() {
	return func(u *untidy) func() {
		var undos []func()
		for _, apply := range parts {
			undos = append(undos, apply(u))
		}
		return func() {
			for _, undo := range slices.Backward(undos) {
				undo()
			}
		}
	}
}

// table loads one of nftables.
func table(name, chains string) func(*untidy) func() {
	return onPE("nft -f - <<END\ntable "+name+" {"+chains+"\n}\nEND", "nft delete table "+name)
}

// added makes things with ip, and deletes them in reverse. Each line has "add" in it.
func added(lines ...string) func(*untidy) func() {
	var undo []string
	for _, line := range slices.Backward(lines) {
		undo = append(undo, strings.Replace(line, " add ", " delete ", 1))
	}
	return onPE("ip "+strings.Join(lines, "\nip "), "ip "+strings.Join(undo, "\nip "))
}

// sysctl takes a name under net.
func sysctl(name, value string) func(*untidy) func() {
	return func(u *untidy) func() {
		path := "net/" + strings.ReplaceAll(name, ".", "/")
		var before []byte
		u.must(u.pe.Do(func() (err error) {
			before, err = os.ReadFile("/proc/sys/" + path)
			return err
		}))
		u.must(u.pe.Sysctl(path, value))
		return func() { u.must(u.pe.Sysctl(path, string(before))) }
	}
}

func (u *untidy) settings() []setting {
	u.Helper()
	return slices.Concat(firewalls(), policyRouting(), sysctls(), trafficControl(), ipsec(), u.offloads())
}
