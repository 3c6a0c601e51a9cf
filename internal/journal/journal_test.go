package journal

import (
	"bytes"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"vtpe/internal/statedir"
)

func newDir(t *testing.T) *statedir.Dir {
	dir, err := statedir.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { dir.Close() })
	return dir
}

func open(t *testing.T, dir *statedir.Dir) *Journal {
	t.Helper()
	j, err := Open(dir, "test.log", slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(j.Close)
	return j
}

func TestWhatIsSyncedIsReadBackAndHistoryIsBounded(t *testing.T) {
	dir, random, want := newDir(t), rand.New(rand.NewPCG(1, 0)), map[string]string{}
	j, rewrites := open(t, dir), 0
	var before []byte
	for round := range 60 {
		for range 100 {
			key := fmt.Sprint(random.IntN(300))
			if random.IntN(3) == 0 {
				j.Delete(key)
				delete(want, key)
			} else {
				want[key] = fmt.Sprint("commit in round ", round)
				j.Set(key, want[key])
			}
		}
		j.Sync()
		if got := open(t, dir).Entries(); !maps.Equal(got, want) {
			t.Fatalf("round %d: read %v, want %v", round, got, want)
		}
		now, _ := dir.ReadFile("test.log")
		if !bytes.HasPrefix(now, before) {
			rewrites++
		}
		before = now
	}
	if rewrites < 1 || rewrites > 4 {
		t.Errorf("60 batches rewrote the file %d times", rewrites)
	}
}

var (
	first  = encode([]string{"a", "b"}, map[string]string{"a": "1", "b": "2"})
	second = encode([]string{"a", "c"}, map[string]string{"c": "3"})
)

func TestAnUnfinishedBatchIsDropped(t *testing.T) {
	dir := newDir(t)
	tails := [][]byte{make([]byte, 512), append(make([]byte, 5), second[5:]...)}
	for cut := range second {
		tails = append(tails, second[:cut])
	}
	for _, tail := range tails {
		if err := os.WriteFile(dir.Path("test.log"), append(bytes.Clone(first), tail...), 0o600); err != nil {
			t.Fatal(err)
		}
		j := open(t, dir)
		j.Set("d", "4")
		j.Close()
		if got := open(t, dir).Entries(); !maps.Equal(got, map[string]string{"a": "1", "b": "2", "d": "4"}) {
			t.Errorf("after %q: %v", tail, got)
		}
	}
}

func TestDamageIsRefusedByName(t *testing.T) {
	dir, whole := newDir(t), append(append(bytes.Clone(first), second...), second...)
	files := [][]byte{nil, []byte("rubbish"), first[:len(first)-1], append(bytes.Clone(first), "rubbish\n"...)}
	for i := range len(whole) - 1 {
		flipped := bytes.Clone(whole)
		flipped[i] ^= 1
		files = append(files, flipped)
	}
	zeroed := bytes.Clone(whole)
	clear(zeroed[len(first):][:4])
	for _, data := range append(files, zeroed) {
		if err := os.WriteFile(dir.Path("test.log"), data, 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Open(dir, "test.log", nil); err == nil || !strings.Contains(err.Error(), "test.log is damaged") {
			t.Errorf("%q: %v", data, err)
		}
	}
}

func TestAFailedWriteIsMadeGoodUnasked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := newDir(t)
		j := open(t, dir)
		j.Set("a", "1")
		j.Sync()
		if err := dir.Remove("test.log"); err != nil {
			t.Fatal(err)
		}
		j.Set("b", "2")
		time.Sleep(syncDelay + retryDelay)
		synctest.Wait()
		if got := open(t, dir).Entries(); len(got) != 2 {
			t.Errorf("read %v", got)
		}
	})
}

func FuzzReplay(f *testing.F) {
	f.Add(append(bytes.Clone(first), second...))
	f.Fuzz(func(t *testing.T, data []byte) {
		entries, again := map[string]string{}, map[string]string{}
		if _, _, err := replay(data, entries); err != nil {
			return
		}
		_, committed, err := replay(encode(slices.Collect(maps.Keys(entries)), entries), again)
		if err != nil || !committed || !maps.Equal(entries, again) {
			t.Errorf("%v is read back as %v, %v", entries, again, err)
		}
	})
}
