package labtest

import (
	"bytes"
	"debug/elf"
	"errors"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"
)

// Upgraded returns the path of a daemon that does the same as the one that ships, but by other eBPF
// programs: each has other instructions, and so another tag in the kernel.
func Upgraded(t testing.TB) string {
	t.Helper()
	binary, err := upgraded()
	if err != nil {
		t.Fatal(err)
	}
	return binary
}

var upgraded = sync.OnceValues(func() (string, error) {
	path, err := shipped()
	if err != nil {
		return "", err
	}
	binary, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	if err := rewritePrograms(binary); err != nil {
		return "", err
	}
	// A child forked meanwhile would have the file open for writing, and then it cannot be run.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	return path + "-upgraded", os.WriteFile(path+"-upgraded", binary, 0o755)
})

// rewritePrograms finds the eBPF object inside a binary, and edits it in place.
func rewritePrograms(binary []byte) error {
	for {
		at := bytes.Index(binary[1:], []byte(elf.ELFMAG))
		if at < 0 {
			return errors.New("the daemon has no eBPF object inside it")
		}
		binary = binary[1+at:]
		if object, err := elf.NewFile(bytes.NewReader(binary)); err == nil && object.Machine == elf.EM_BPF {
			for _, s := range object.Sections {
				if s.Flags&elf.SHF_EXECINSTR != 0 {
					narrowMoves(binary[s.Offset:][:s.Size])
				}
			}
			return nil
		}
	}
}

// narrowMoves loads each constant that is not negative by a 32-bit move, which clears the upper half
// just as the 64-bit move does.
func narrowMoves(code []byte) {
	const size, move64, move32, signByte = 8, 0xb7, 0xb4, 7
	for instruction := range slices.Chunk(code, size) {
		if instruction[0] == move64 && instruction[signByte] < 0x80 {
			instruction[0] = move32
		}
	}
}
