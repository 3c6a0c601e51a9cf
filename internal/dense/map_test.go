package dense

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAMapAgreesWithGos(t *testing.T) {
	for seed := range uint64(20) {
		var (
			rnd        = rand.New(rand.NewPCG(seed, 0))
			m          Map[int, int]
			want, refs = map[int]int{}, map[int]Ref{}
			most       int
		)
		for step := range 5000 {
			key, filling := rnd.IntN(10<<(seed%8)), step/1000%2 == 0
			old := want[key]
			before := m.Get(key)
			var got int
			if filling == (rnd.IntN(4) > 0) {
				got, want[key] = m.Swap(key, step+1), step+1
				if old == 0 {
					refs[key] = m.Find(key)
				}
			} else {
				got = m.Delete(key)
				delete(want, key)
				delete(refs, key)
			}
			most = max(most, len(want))
			if got != old || before != old || m.Len() != len(want) {
				t.Fatalf("seed %d, step %d: key %d had %d and %d, want %d; %d entries, want %d",
					seed, step, key, before, got, old, m.Len(), len(want))
			}
		}
		if got := maps.Collect(m.All()); !maps.Equal(got, want) {
			t.Errorf("seed %d: got %v, want %v", seed, got, want)
		}
		for key, r := range refs {
			if m.Find(key) != r || m.Key(r) != key {
				t.Errorf("seed %d: key %d has moved from %d to %d", seed, key, r, m.Find(key))
			}
		}
		if int(m.entries.last) != most {
			t.Errorf("seed %d: %d places for at most %d entries", seed, m.entries.last, most)
		}
	}
}

func TestManyKeysAtOnceAreTakenInTurn(t *testing.T) {
	var m Map[int, int]
	rnd, want := rand.New(rand.NewPCG(1, 0)), map[int]int{}
	someKeys := func() []int {
		keys := make([]int, rnd.IntN(100))
		for i := range keys {
			keys[i] = rnd.IntN(200) // so that some come twice
		}
		return keys
	}
	for step := range 100 {
		keys, found := someKeys(), 0
		m.FindEach(keys, func(i int, r Ref) {
			if i != found || r != m.Find(keys[i]) {
				t.Fatalf("step %d: visit %d is to key %d, entry %d", step, found, i, r)
			}
			found++
			m.Delete(keys[i])
			delete(want, keys[i])
		})
		if found != len(keys) {
			t.Fatalf("step %d: %d visits for %d keys", step, found, len(keys))
		}
		keys = someKeys()
		m.InsertEach(keys, func(i int, r Ref) { *m.At(r) += i + 1 })
		for i, key := range keys {
			want[key] += i + 1
		}
		keys = someKeys()
		m.DeleteEach(keys)
		for _, key := range keys {
			delete(want, key)
		}
		if got := maps.Collect(m.All()); !maps.Equal(got, want) {
			t.Fatalf("step %d: got %v, want %v", step, got, want)
		}
	}
}

func TestEntriesComeInOrderAndMayGoMeanwhile(t *testing.T) {
	var m Map[string, int]
	for _, key := range []string{"d", "a", "c", "a", "b"} {
		m.Insert(key)
	}
	var got []string
	for key := range m.All() {
		got = append(got, key)
		m.Delete(key)
		m.Delete("c")
	}
	if want := []string{"d", "a", "b"}; !slices.Equal(got, want) || m.Len() != 0 {
		t.Errorf("got %q and %d left, want %q", got, m.Len(), want)
	}
}
