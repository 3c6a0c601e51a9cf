package structure

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	fencedCode = regexp.MustCompile("(?ms)^```.*?^```")
	linkTarget = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading    = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInSlug  = regexp.MustCompile(`[^\pL\pN _-]`)
)

const readme = "../../README.md"

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	for _, page := range append(manual(t), readme) {
		for _, link := range find(t, page, linkTarget) {
			if strings.Contains(link, "://") {
				continue
			}
			target := page
			file, anchor, hasAnchor := strings.Cut(link, "#")
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if hasAnchor && !slices.Contains(anchors(t, target), anchor) {
				t.Errorf("%s: no heading for %s", page, link)
			}
		}
	}
}

func TestTheREADMEListsEveryPage(t *testing.T) {
	links := find(t, readme, linkTarget)
	for _, page := range manual(t) {
		if link := "docs/" + filepath.Base(page); !slices.Contains(links, link) {
			t.Errorf("no link to %s", link)
		}
	}
}

func manual(t *testing.T) []string {
	t.Helper()
	pages, err := filepath.Glob("../../docs/*.md")
	if len(pages) == 0 {
		t.Fatal("no pages:", err)
	}
	return pages
}

// anchors names a page's headings as GitHub does.
func anchors(t *testing.T, page string) []string {
	t.Helper()
	names := find(t, page, heading)
	for i, name := range names {
		names[i] = strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(name), ""), " ", "-")
	}
	return names
}

// find returns the pattern's first group, wherever it matches outside code blocks.
func find(t *testing.T, page string, pattern *regexp.Regexp) (found []string) {
	t.Helper()
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range pattern.FindAllSubmatch(fencedCode.ReplaceAll(text, nil), -1) {
		found = append(found, string(match[1]))
	}
	return found
}
