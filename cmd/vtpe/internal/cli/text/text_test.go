package text

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestUnits(t *testing.T) {
	now := time.Unix(1e9, 0)
	age := func(seconds *uint64) string {
		if seconds == nil {
			return Age(now, nil)
		}
		return Age(now, new(uint64(now.UnixNano())-*seconds*1e9))
	}
	for name, c := range map[string]struct {
		write func(*uint64) string
		want  map[uint64]string
	}{
		"count": {Count, map[uint64]string{
			0: "0", 9999: "9999", 10_000: "10.0k", 999_499: "999k", 999_500: "1.00M", 1<<64 - 1: "18.4E",
		}},
		"delay": {Delay, map[uint64]string{
			0: "0ns", 999: "999ns", 1000: "1.00µs", 99_960: "100µs", 12_345_678: "12.3ms", 2e12: "2000s",
		}},
		"loss": {Loss, map[uint64]string{
			0: "0%", 1: "1ppm", 999: "999ppm", 1000: "0.10%", 125_000: "12.5%", 999_999: "99.9%", 1e6: "100%",
		}},
		"age": {age, map[uint64]string{0: "0s", 59: "59s", 65: "1m05s", 3600: "1h00m", 90_000: "1d01h"}},
	} {
		if got := c.write(nil); got != "" {
			t.Errorf("%s: what is not measured is %q", name, got)
		}
		for value, want := range c.want {
			if got := c.write(&value); got != want {
				t.Errorf("%s: %d is %q, want %q", name, value, got, want)
			}
		}
	}
	if got := Age(now, new(uint64(now.Add(time.Hour).UnixNano()))); got != "0s" {
		t.Errorf("the time of a daemon whose clock is ahead is %q", got)
	}
}

func TestNaturalOrder(t *testing.T) {
	names := []string{
		"", "65000:2", "65000:10", "a", "a01", "a1", "a1b", "a2", "a10",
		"a99999999999999999999998", "a99999999999999999999999", "ab",
	}
	for i, a := range names {
		for j, b := range names {
			if got := CompareNatural(a, b); (got < 0) != (i < j) || (got == 0) != (i == j) {
				t.Errorf("%q against %q is %d", a, b, got)
			}
		}
	}
}

func TestATableIsAligned(t *testing.T) {
	type row [4]string
	cell := func(i int) func(*row) string { return func(r *row) string { return r[i] } }
	var out strings.Builder
	columns := []Column[row]{
		{"NAME", Left, cell(0), ""}, {"N", Right, cell(1), ""},
		{"NONE", Optional, cell(2), "0"}, {"NOTE", Optional, cell(3), ""},
	}
	err := Table(&out, columns, []row{{"東京", "1µs", "0"}, {"e\u0301\t", "", "", "odd"}})
	want := "" +
		"NAME    N  NOTE\n" +
		"東京  1µs\n" +
		"e\u0301\\t     -  odd\n"
	if err != nil || out.String() != want {
		t.Errorf("got %v and\n%s\nwant\n%s", err, &out, want)
	}
}

func TestAnyNameIsWrittenAsTextAndSurvivesJSON(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	hidden := func(r rune) bool { return !strconv.IsPrint(r) }
	for range 2000 {
		name := ""
		for range 5 {
			name += string(rune(random.IntN([]int{0xa0, 0x2100, 0x110000}[random.IntN(3)])))
		}
		if safe := Safe(name + "\xff"); strings.ContainsFunc(safe, hidden) || !strings.HasSuffix(safe, `\xff`) {
			t.Fatalf("%q is written as %q", name, safe)
		}
		var out strings.Builder
		var back []string
		if err := JSONList(&out, []string{name}); err != nil || json.Unmarshal([]byte(out.String()), &back) != nil ||
			!slices.Equal(back, []string{name}) ||
			strings.ContainsFunc(strings.ReplaceAll(out.String(), "\n", ""), hidden) {
			t.Fatalf("%q is %q in JSON", name, &out)
		}
	}
}

func TestAWatchKeepsToTheScreen(t *testing.T) {
	controls := strings.NewReplacer("\x1b[H", "", "\x1b[K", "", "\x1b[J", "", "\x1b[?7l", "", "\x1b[?7h", "")
	for height, want := range map[int]string{5: "a\nb\nc\nd\n", 4: "a\nb\n(2 more lines)\n"} {
		if got := controls.Replace(string(screen([]byte("a\nb\nc\nd\n"), height))); got != want {
			t.Errorf("%d lines show %q, want %q", height, got, want)
		}
	}
}
