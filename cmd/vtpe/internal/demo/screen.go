package demo

import (
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

// A style is the parameter of an SGR escape sequence.
type style string

const (
	plain  style = "0"
	bold   style = "1"
	dim    style = "2"
	red    style = "1;31"
	green  style = "32"
	yellow style = "33"
)

type row struct {
	style style
	cells []string
}

// A screen paints and redraws on a terminal. Anywhere else it writes plain
// text, and each table once.
type screen struct {
	out      io.Writer
	terminal *os.File // nil unless out is one
	color    bool
	steps    int
	drafted  int // lines that the next table overwrites
}

func newScreen(out io.Writer) *screen {
	s := &screen{out: out}
	if f, ok := out.(*os.File); ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" {
		s.terminal, s.color = f, os.Getenv("NO_COLOR") == ""
	}
	return s
}

func (s *screen) paint(st style, text string) string {
	if !s.color || st == plain {
		return text
	}
	return "\x1b[" + string(st) + "m" + text + "\x1b[0m"
}

func (s *screen) say(text string) { fmt.Fprintln(s.out, text) }

func (s *screen) step(text string) {
	s.steps++
	s.say("\n" + s.paint(bold, fmt.Sprintf("%d. %s", s.steps, text)))
}

// draft shows a table that the next one will replace, if it fits the terminal.
func (s *screen) draft(rows []row) {
	if s.terminal == nil {
		return
	}
	width, height, err := term.GetSize(int(s.terminal.Fd()))
	if lines := align(rows); err == nil && len(lines)+1 < height && len(lines[0]) <= width {
		s.table(rows)
		s.drafted = len(lines) + 1
	}
}

// table shows a table for good.
func (s *screen) table(rows []row) {
	var b strings.Builder
	endLine := "\n"
	if s.drafted > 0 {
		fmt.Fprintf(&b, "\r\x1b[%dA", s.drafted)
		endLine, s.drafted = "\x1b[K\n", 0
	}
	b.WriteString(endLine)
	for i, line := range align(rows) {
		b.WriteString(s.paint(rows[i].style, line) + endLine)
	}
	fmt.Fprint(s.out, b.String())
}

// align sets the first three columns flush left, and the rest, which are numbers, flush right.
func align(rows []row) []string {
	const nameColumns, leastNumberWidth = 3, 5
	widths := make([]int, len(rows[0].cells))
	for _, r := range rows {
		for i, c := range r.cells {
			widths[i] = max(widths[i], len(c))
		}
	}
	var lines []string
	for _, r := range rows {
		line := " "
		for i, c := range r.cells {
			if i < nameColumns {
				line += fmt.Sprintf("  %-*s", widths[i], c)
			} else {
				line += fmt.Sprintf("  %*s", max(widths[i], leastNumberWidth), c)
			}
		}
		lines = append(lines, strings.TrimRight(line, " "))
	}
	return lines
}
