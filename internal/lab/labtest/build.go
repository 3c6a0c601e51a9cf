package labtest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"testing"
)

// Main builds the daemon, sets *binary to its path, and runs the tests. The
// daemon has the race detector if the tests have it.
func Main(m *testing.M, binary *string) {
	dir, err := os.MkdirTemp("", "vtpe-tests-")
	if err == nil {
		defer os.RemoveAll(dir)
		*binary = filepath.Join(dir, "vtpe")
		err = prepare(*binary)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

func prepare(binary string) error {
	info, ok := debug.ReadBuildInfo()
	race := ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	if err := build(binary, nil, fmt.Sprint("-race=", race)); err != nil {
		return err
	}
	// A race ends a daemon at once, so that it counts even in one that is later killed.
	if err := os.Setenv("GORACE", "halt_on_error=1 atexit_sleep_ms=0"); err != nil {
		return err
	}
	return os.Chmod(filepath.Dir(binary), 0o755) // for tests that run it without root
}

// BuildStatic builds the daemon as it ships, and returns its path.
func BuildStatic(t testing.TB) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "vtpe")
	if err := build(binary, []string{"CGO_ENABLED=0"}, "-trimpath", "-ldflags=-s"); err != nil {
		t.Fatal(err)
	}
	return binary
}

func build(binary string, env []string, flags ...string) error {
	cmd := exec.Command("go", slices.Concat([]string{"build", "-buildvcs=false", "-o", binary}, flags, []string{"vtpe/cmd/vtpe"})...)
	cmd.Env = append(os.Environ(), env...)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("build vtpe: %w\n%s", err, out)
	}
	return nil
}
