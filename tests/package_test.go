package tests

import (
	"crypto/sha256"
	"debug/buildinfo"
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"vtpe/internal/lab/labtest"
)

const packageVersion = "1.2.0~rc.1"

// output runs a command in a directory, with more in its environment, and returns all that it printed.
func output(dir string, env []string, command ...string) (string, error) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return strings.TrimSpace(string(out)), err
}

func mustOutput(t *testing.T, dir string, env []string, command ...string) string {
	t.Helper()
	out, err := output(dir, env, command...)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func readText(t *testing.T, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

var unpack = sync.OnceValues(func() (root string, err error) {
	dist := filepath.Join(filepath.Dir(vtpe), "dist")
	uncompressed := []string{"DPKG_DEB_COMPRESSOR_TYPE=none"}
	if _, err := output("..", uncompressed, "scripts/package", dist, packageVersion, runtime.GOARCH); err != nil {
		return "", err
	}
	_, err = output(dist, nil, "dpkg-deb", "--raw-extract", "vtpe_"+packageVersion+"_"+runtime.GOARCH+".deb", "root")
	return filepath.Join(dist, "root"), err
})

// unpacked returns a directory that holds the files of the .deb, with its control files in DEBIAN.
func unpacked(t *testing.T) string {
	t.Helper()
	labtest.NeedTool(t, "dpkg-deb")
	root, err := unpack()
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func TestThePackageHasItsFiles(t *testing.T) {
	t.Parallel()
	root := unpacked(t)
	control := "Version: " + packageVersion + "\nArchitecture: " + runtime.GOARCH
	files := map[string]string{
		"DEBIAN/control":                                control,
		"DEBIAN/conffiles":                              "/etc/default/vtpe\n/etc/vtpe/vtpe.yaml",
		"etc/default/vtpe":                              "VTPE_FLAGS=",
		"lib/systemd/system/vtpe.service":               "Type=notify",
		"usr/share/bash-completion/completions/vtpe":    "complete -o default",
		"usr/share/zsh/vendor-completions/_vtpe":        "#compdef vtpe",
		"usr/share/fish/vendor_completions.d/vtpe.fish": "complete -c vtpe",
		"usr/share/doc/vtpe/copyright":                  readText(t, "../LICENSE"),
		"usr/share/doc/vtpe/docs/operations.md":         readText(t, "../docs/operations.md"),
		"usr/share/doc/vtpe/examples/pe.yaml":           readText(t, "../examples/pe.yaml"),
	}
	modules, _ := filepath.Glob("../yang/*.yang") // the pattern is valid
	if len(modules) == 0 {
		t.Error("there are no YANG modules to compare with")
	}
	for _, module := range modules {
		files["usr/share/yang/modules/vtpe/"+filepath.Base(module)] = readText(t, module)
	}
	for name, text := range files {
		if !strings.Contains(readText(t, root, name), text) {
			t.Errorf("%s lacks %.80q", name, text)
		}
	}
	mustOutput(t, root, nil, "md5sum", "--check", "--quiet", "DEBIAN/md5sums")
}

func TestThePackagedBinaryIsStaticAndHasItsNotices(t *testing.T) {
	t.Parallel()
	root := unpacked(t)
	binary := filepath.Join(root, "usr/bin/vtpe")
	file, err := elf.Open(binary)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	for _, segment := range file.Progs {
		if segment.Type == elf.PT_INTERP || segment.Type == elf.PT_DYNAMIC {
			t.Errorf("the binary has a segment %v", segment.Type)
		}
	}
	if got := mustOutput(t, "/", nil, binary, "version"); !strings.HasPrefix(got, "vtpe "+packageVersion+" (") {
		t.Errorf("the version is %q", got)
	}

	info, err := buildinfo.ReadFile(binary)
	if err != nil || len(info.Deps) == 0 {
		t.Fatalf("the binary names no modules: %v", err)
	}
	headings := []string{"Go", "vtpe's eBPF programs: LICENSE"}
	for _, module := range info.Deps {
		headings = append(headings, module.Path+" "+module.Version+": ")
		if module.Path == "google.golang.org/grpc" {
			headings = append(headings, module.Path+" "+module.Version+": NOTICE")
		}
	}
	notices := readText(t, root, "usr/share/doc/vtpe/copyright")
	for _, heading := range headings {
		if !strings.Contains(notices, "\n======== "+heading) {
			t.Errorf("the notices lack %q", heading)
		}
	}
}

// At an upgrade dpkg replaces a configuration file that the operator has not edited, and the daemon
// applies a file that has changed. That would empty every PE that is configured over gNMI.
func TestThePackagedConfigurationNeverChanges(t *testing.T) {
	const want = "afd50a8a9a2dc3e6edf7b69112d73d05ad8425a6163bf616e72360c0b95b100c"
	if got := fmt.Sprintf("%x", sha256.Sum256([]byte(readText(t, "../packaging/vtpe.yaml")))); got != want {
		t.Errorf("packaging/vtpe.yaml must keep its bytes for ever, and now has the hash %s", got)
	}
}

func TestVersionsAreDebiansAndSortByAge(t *testing.T) {
	t.Parallel()
	labtest.NeedTool(t, "git")
	labtest.NeedTool(t, "dpkg")
	dir, script := t.TempDir(), filepath.Join(labtest.Root(t), "scripts/version")
	env := []string{"GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_NOSYSTEM=1", "TZ=Asia/Tokyo"}
	const commit = `commit() { GIT_COMMITTER_DATE="$1 +0000" ` +
		`git -c user.name=test -c user.email=test@example.com commit -qam . --allow-empty; }; `
	before := "0"
	for _, step := range []struct{ do, want string }{
		{"git init -q; echo >file; git add file; commit '2026-01-31 09:30:00'", "0.0.0+20260131093000.gHASH"},
		{"git tag not-a-version; commit '2026-02-01 00:00:00'", "0.0.0+20260201000000.gHASH"},
		{"git tag v1.2.0-rc.1", "1.2.0~rc.1"},
		{"commit '2026-02-02 00:00:00'", "1.2.0~rc.1+20260202000000.gHASH"},
		{"git tag v1.2.0", "1.2.0"},
		{"commit '2026-02-03 00:00:00'", "1.2.0+20260203000000.gHASH"},
		{"echo >>file", "1.2.0+20260203000000.gHASH+dirty"},
		{"commit '2026-02-04 00:00:00'; git tag v1.10.0", "1.10.0"},
	} {
		hash := mustOutput(t, dir, env, "sh", "-ec", commit+step.do+"; git log -1 --format=%h")
		got := mustOutput(t, dir, env, script)
		if want := strings.Replace(step.want, "HASH", hash, 1); got != want {
			t.Errorf("after %q the version is %q, want %q", step.do, got, want)
		}
		mustOutput(t, dir, nil, "dpkg", "--validate-version", got)
		mustOutput(t, dir, nil, "dpkg", "--compare-versions", before, "lt", got)
		before = got
	}
	if got := mustOutput(t, t.TempDir(), env, script); got != "0.0.0+unknown" {
		t.Errorf("without git the version is %q", got)
	}
}

func TestGoInstallGivesAVersion(t *testing.T) {
	t.Parallel()
	// The tests' own daemon is built with no version from git or the Makefile.
	if got := mustOutput(t, "/", nil, vtpe, "version"); !strings.HasPrefix(got, "vtpe 0.0.0+unknown (go") {
		t.Errorf("without git the version is %q", got)
	}

	bin := t.TempDir()
	env := []string{"GOBIN=" + bin, "CGO_ENABLED=0", "GIT_OPTIONAL_LOCKS=0"}
	mustOutput(t, "..", env, "go", "install", "-buildvcs=true", "-ldflags=-s", "./cmd/vtpe")
	info, err := buildinfo.ReadFile(filepath.Join(bin, "vtpe"))
	if err != nil {
		t.Fatal(err)
	}
	want, stamped := strings.CutPrefix(info.Main.Version, "v")
	if !stamped {
		// The go command finds no version in an unpacked archive or a git worktree.
		if git, err := os.Stat("../.git"); err == nil && git.IsDir() {
			t.Fatalf("in a clone, the go command made the version %q", info.Main.Version)
		}
		want = "0.0.0+unknown"
	}
	got := mustOutput(t, "/", nil, filepath.Join(bin, "vtpe"), "version")
	if !strings.HasPrefix(got, "vtpe "+want+" (go") {
		t.Errorf("the version is %q, and the go command made it %q", got, info.Main.Version)
	}
}
