package upstream

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// consent is what the user has told Claude Code about a folder and its .mcp.json.
type consent struct {
	trusted  bool        // the user has answered that they trust the folder
	own      claudeScope // the answers in the user's own files
	folder   claudeScope // those in the folder's files, which a repository may ship
	rejected []string    // by either
}

// consentTo reads the answers on projectDir. Claude Code saves those on servers at the
// root of the repository, and trust for that root or for the folder itself. Trust in
// any other folder above it does not count.
func consentTo(user claudeScope, userHome, projectDir string, hasServers bool) (consent, error) {
	root, _ := repositoryRoot(projectDir)
	local := user.project(projectDir)
	c := consent{trusted: local.Trusted || user.project(root).Trusted}
	c.add(&c.own, local)
	if !hasServers {
		return c, nil
	}
	settings, err := readScope(filepath.Join(cmp.Or(os.Getenv("CLAUDE_CONFIG_DIR"), filepath.Join(userHome, ".claude")), "settings.json"))
	if err != nil {
		return c, err
	}
	c.add(&c.own, settings)
	for _, file := range []string{
		filepath.Join(projectDir, ".claude", "settings.json"),
		filepath.Join(projectDir, ".claude", "settings.local.json"),
		filepath.Join(root, ".claude", "settings.local.json"),
	} {
		settings, err := readScope(file)
		if err != nil {
			return c, err
		}
		c.add(&c.folder, settings)
	}
	return c, nil
}

func (c *consent) add(to *claudeScope, answers claudeScope) {
	to.Accepted = append(to.Accepted, answers.Accepted...)
	to.AcceptsAll = to.AcceptsAll || answers.AcceptsAll
	c.rejected = append(c.rejected, answers.Rejected...)
}

// accepts reports whether Claude Code would start a server of .mcp.json unasked.
func (c *consent) accepts(name string) bool {
	in := func(answers claudeScope) bool { return answers.AcceptsAll || slices.Contains(answers.Accepted, name) }
	return in(c.own) || (c.trusted && in(c.folder))
}

// project returns the user's settings for a folder.
func (s claudeScope) project(dir string) claudeScope {
	if found, ok := s.Projects[filepath.ToSlash(dir)]; ok {
		return found
	}
	resolved, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return claudeScope{}
	}
	return s.Projects[filepath.ToSlash(resolved)]
}

// repositoryRoot returns the main working tree of the repository that holds dir, or
// dir if there is none.
func repositoryRoot(dir string) (root string, found bool) {
	for root = dir; root != filepath.Dir(root); root = filepath.Dir(root) {
		if _, err := os.Stat(filepath.Join(root, ".git")); err == nil {
			return mainTreeOf(root), true
		}
	}
	return dir, false
}

// mainTreeOf returns the working tree that tree is linked to, or else tree. The link
// must hold both ways, or a folder from an archive could claim a trusted repository.
func mainTreeOf(tree string) string {
	record := pathIn(filepath.Join(tree, ".git"))
	main, _, linked := strings.Cut(filepath.ToSlash(record), "/.git/worktrees/")
	if !linked {
		return tree
	}
	back := pathIn(filepath.Join(record, "gitdir"))
	own, _ := os.Stat(tree)
	recorded, _ := os.Stat(filepath.Dir(back))
	if back == "" || !os.SameFile(own, recorded) {
		return tree
	}
	return filepath.FromSlash(main)
}

// pathIn returns the path that one of git's link files holds, or "".
func pathIn(file string) string {
	info, err := os.Stat(file)
	if err != nil || !info.Mode().IsRegular() || info.Size() >= 4096 {
		return ""
	}
	text, _ := os.ReadFile(file)
	path := strings.TrimSpace(strings.TrimPrefix(string(text), "gitdir: "))
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(filepath.Dir(file), path)
}
