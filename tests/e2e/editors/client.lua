-- What the tests ask of a language server through Neovim's own client. Each answer is printed as a line.
local PATIENCE = 40000

function say(...)
  io.stdout:write(table.concat({ ... }, ' '), '\n')
end

local published = {}
local publish = vim.lsp.handlers['textDocument/publishDiagnostics']
vim.lsp.handlers['textDocument/publishDiagnostics'] = function(error, result, ...)
  published[vim.uri_to_bufnr(result.uri)] = true
  publish(error, result, ...)
end

-- Does `action`, and waits for the diagnostics of the buffer that it ends in.
function act(action)
  published = {}
  action()
  assert(vim.wait(PATIENCE, function() return published[vim.api.nvim_get_current_buf()] end, 5), 'no diagnostics came')
end

function edit(file)
  act(function() vim.cmd('edit ' .. vim.fn.fnameescape(file)) end)
end

function append(line)
  act(function() vim.api.nvim_buf_set_lines(0, -1, -1, false, { line }) end)
end

function diagnostics()
  local all = vim.diagnostic.get(0)
  say(#all, 'diagnostics')
  for _, found in ipairs(all) do
    say(found.lnum + 1 .. ':' .. found.col + 1, found.message)
  end
end

-- Asks at the end of the first match of `pattern`.
function ask(method, pattern, more)
  vim.cmd('normal! gg0')
  assert(vim.fn.search(pattern, 'ce') > 0, pattern)
  local params = vim.tbl_extend('force', vim.lsp.util.make_position_params(), more or {})
  local _, answer = next(assert(vim.lsp.buf_request_sync(0, 'textDocument/' .. method, params, PATIENCE)))
  return answer.result
end

function places(method, pattern)
  local names = {}
  for _, place in ipairs(ask(method, pattern, { context = { includeDeclaration = true } }) or {}) do
    local file = vim.fn.fnamemodify(vim.uri_to_fname(place.uri), ':.')
    assert(vim.fn.filereadable(file) == 1, file)
    table.insert(names, file:match('omk%-stdlib%-%w+/(.*)') or file .. ':' .. place.range.start.line + 1)
  end
  say(method, pattern, '->', unpack(names))
end
