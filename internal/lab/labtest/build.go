package labtest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
)

var buildDir string

// Main builds the daemon as it ships, sets *binary to its path, and runs the tests.
func Main(m *testing.M, binary *string) {
	var err error
	if buildDir, err = os.MkdirTemp("", "vtpe-tests-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir)
	if *binary, err = shipped(); err != nil {
		panic(err)
	}
	// A race ends a daemon at once, so that it counts even in one that is later killed.
	if err := os.Setenv("GORACE", "halt_on_error=1 atexit_sleep_ms=0"); err != nil {
		panic(err)
	}
	m.Run()
}

// Racing returns the path of a daemon that has the race detector if the tests have it. It costs
// seconds to start, so it is for the tests in which most happens at once.
func Racing(t testing.TB) string {
	t.Helper()
	binary, err := racing()
	if err != nil {
		t.Fatal(err)
	}
	return binary
}

var (
	shipped = sync.OnceValues(func() (string, error) { return build("shipped", "CGO_ENABLED=0", "-race=false") })
	racing  = sync.OnceValues(func() (string, error) {
		race := debug.BuildSetting{Key: "-race", Value: "true"}
		if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, race) {
			return build("racing", "CGO_ENABLED=1", "-race")
		}
		return shipped()
	})
)

func build(name, env, flag string) (string, error) {
	binary := filepath.Join(buildDir, name, "vtpe")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s", flag, "-o", binary, "vtpe/cmd/vtpe")
	cmd.Env = append(os.Environ(), env)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build vtpe: %w\n%s", err, out)
	}
	return binary, os.Chmod(buildDir, 0o755) // for tests that run it without root
}
