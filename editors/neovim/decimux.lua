-- Sets up nvim-dap for decimux. The target comes from DECIMUX_TARGET, or is asked for.

local dap = require('dap')

dap.adapters.decimux = {
  type = 'executable',
  command = 'decimux',
  args = { 'dap' },
  -- A load over a serial line takes its time.
  options = { initialize_timeout_sec = 120 },
}

-- Threads are cores here, and one core's stop must not resume another.
dap.defaults.decimux.auto_continue_if_many_stopped = false

local function configuration(name, request)
  return {
    name = name,
    type = 'decimux',
    request = request,
    target = function()
      return vim.env.DECIMUX_TARGET or vim.fn.input('Target: ')
    end,
    program = function()
      return vim.fn.input('Program: ', vim.fn.getcwd() .. '/', 'file')
    end,
  }
end

for _, language in ipairs({ 'c', 'cpp', 'rust', 'asm' }) do
  dap.configurations[language] = vim.list_extend(dap.configurations[language] or {}, {
    configuration('decimux: load and debug', 'launch'),
    configuration('decimux: attach', 'attach'),
  })
end
