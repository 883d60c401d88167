package markdown

const (
	cComment   = "/* */"
	bothQuotes = `" '`
	cKeywords  = "break case const continue default do else enum false for if return static switch true void while "
)

var languages = []language{
	{
		names: "go golang", line: "//", block: cComment, quotes: bothQuotes, long: "`",
		keywords: "break case chan const continue default defer else fallthrough false for func go goto if import interface " +
			"iota map nil package range return select struct switch true type var",
	},
	{
		names: "js javascript jsx mjs cjs ts typescript tsx", line: "//", block: cComment, quotes: bothQuotes, long: "`",
		keywords: cKeywords + "as async await catch class delete export extends finally from function implements import in " +
			"instanceof interface let new null of private public readonly super this throw try type typeof undefined var yield",
	},
	{
		names: "py python python3", line: "#", quotes: bothQuotes, long: `""" '''`,
		keywords: "False None True and as assert async await break case class continue def del elif else except finally for " +
			"from global if import in is lambda match nonlocal not or pass raise return try while with yield",
	},
	{
		names: "sh bash zsh shell fish", line: "#", quotes: bothQuotes,
		keywords: "case cd do done echo elif else esac exec exit export fi for function if in local return set source sudo then trap until while",
	},
	{
		names: "rs rust", line: "//", block: cComment, quotes: `"`,
		keywords: "Self as async await break const continue crate dyn else enum false fn for if impl in let loop match mod move " +
			"mut pub ref return self static struct super trait true type unsafe use where while",
	},
	{
		names: "c h cc cpp c++ hpp objc proto protobuf", line: "//", block: cComment, quotes: bothQuotes,
		keywords: cKeywords + "NULL auto bool catch char class define delete double endif extern float goto ifdef ifndef include int long " +
			"message namespace new nullptr private public sizeof struct template this throw try typedef union unsigned using virtual",
	},
	{
		names: "java kotlin kt scala groovy cs csharp c# swift dart php", line: "//", block: cComment, quotes: bothQuotes, long: `"""`,
		keywords: cKeywords + "abstract async await catch class def extends final finally foreach fun func function guard implements import in " +
			"interface let namespace new nil null override package private protected public struct super this throw throws try using val var when",
	},
	{
		names: "rb ruby elixir ex", line: "#", quotes: bothQuotes,
		keywords: "and begin case class def defmodule defp do else elsif end ensure false fn if in module nil not or raise require " +
			"rescue return self then true unless until when while yield",
	},
	{
		names: "lua", line: "--", block: "--[[ ]]", quotes: bothQuotes,
		keywords: "and break do else elseif end false for function if in local nil not or repeat return then true until while",
	},
	{
		names: "sql sqlite postgres postgresql mysql", line: "--", block: cComment, quotes: bothQuotes, anyCase: true,
		keywords: "add alter and as asc begin between by case column commit create default delete desc distinct drop else end exists " +
			"foreign from group having in index inner insert into is join key left like limit not null on or order primary " +
			"references returning select set table then union unique update values when where with",
	},
	{names: "json jsonc json5 jsonl", line: "//", block: cComment, quotes: `"`, keywords: "true false null"},
	{names: "yaml yml toml ini conf env nginx", line: "#", quotes: bothQuotes, keywords: "true false null"},
	{names: "hcl tf terraform", line: "# //", block: cComment, quotes: `"`, keywords: "data false locals module null output provider resource true variable"},
	{names: "dockerfile docker", line: "#", quotes: bothQuotes, keywords: "ADD ARG AS CMD COPY ENTRYPOINT ENV EXPOSE FROM LABEL RUN USER VOLUME WORKDIR"},
	{names: "make makefile", line: "#", quotes: bothQuotes, keywords: "define else endef endif export ifdef ifeq ifndef ifneq include"},
	{names: "css scss less", block: cComment, quotes: bothQuotes, keywords: "import important keyframes media supports"},
	{names: "html xml svg vue", block: "<!-- -->", quotes: `"`},
}
